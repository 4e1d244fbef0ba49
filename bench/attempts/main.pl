% Makes N attempts that each change two arguments of a term and fail.
:- initialization(main, main).

main(Arguments) :-
    maplist(atom_number, Arguments, [N, Length]),
    functor(Items, items, Length),
    fill(Length, Items),
    attempts(0, N, Items, Length, Failures),
    total(Length, Items, 0, Total),
    format("[~d, ~d]~n", [Failures, Total]).

attempts(N, N, _, _, N) :- !.
attempts(Failures0, N, Items, Length, Failures) :-
    I is Failures0 + 1,
    (   Low is 1 + I mod Length,
        High is Length - I mod Length,
        setarg(Low, Items, 2),
        setarg(High, Items, 3),
        fail
    ;   attempts(I, N, Items, Length, Failures)
    ).

fill(0, _) :- !.
fill(I, Items) :-
    arg(I, Items, 1),
    Next is I - 1,
    fill(Next, Items).

total(0, _, Total, Total) :- !.
total(I, Items, Total0, Total) :-
    arg(I, Items, Item),
    Total1 is Total0 + Item,
    Next is I - 1,
    total(Next, Items, Total1, Total).
