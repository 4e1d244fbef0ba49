"""The benchmark's tables, and each question as DuckDB and Polars ask it.

The questions come from db-benchmark, TPC-H and the one-billion-row challenge. The data follows their descriptions,
but is made here, so these are not results of those benchmarks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Any


def pick(count: int, salt: int, of: str = "i") -> str:
    """SQL for a repeatable random integer from 1 to `count`."""
    return f"(hash(hash({of}) // 32 + {salt}) % {count} + 1)::BIGINT"


def tables(rows: int) -> dict[str, str]:
    """The SQL that makes each table, by the stem of its file's name."""
    many, medium, orders = max(rows // 100, 1), max(rows // 1000, 10), max(rows // 4, 1)
    each = f"FROM range({rows}) t(i)"
    fraction = f"{pick(100_000_000, 9)} / 1e6"
    return {
        "groups": f"""
            SELECT printf('id%03d', {pick(100, 1)}) id1, printf('id%03d', {pick(100, 2)}) id2,
                printf('id%010d', {pick(many, 3)}) id3, {pick(100, 4)} id4, {pick(100, 5)} id5, {pick(many, 6)} id6,
                {pick(5, 7)} v1, {pick(15, 8)} v2, {fraction} v3 {each}""",
        "left": f"""
            SELECT {pick(10, 1)} id1, {pick(medium, 2)} id2, i + 1 id3,
                'id' || id1 id4, 'id' || id2 id5, 'id' || id3 id6, {fraction} v1 {each} ORDER BY hash(i)""",
        "medium": f"""
            SELECT {pick(10, 1)} id1, i + 1 + {medium // 10} id2, 'id' || id1 id4, 'id' || id2 id5, {fraction} v2
            FROM range({medium}) t(i)""",
        "lineitem": f"""
            SELECT i // 4 + 1 l_orderkey, {pick(many * 3, 1)} l_partkey, {pick(many, 2)} l_suppkey,
                (i % 4 + 1)::INT l_linenumber, {pick(50, 3)}::DECIMAL(15, 2) l_quantity,
                (l_quantity * (900 + l_partkey % 120000 / 100))::DECIMAL(15, 2) l_extendedprice,
                (({pick(11, 4)} - 1) / 100)::DECIMAL(15, 2) l_discount,
                (({pick(9, 5)} - 1) / 100)::DECIMAL(15, 2) l_tax,
                DATE '1992-01-01' + ({pick(2405, 6, "i // 4")} + {pick(121, 7)})::INT l_shipdate,
                l_shipdate + {pick(60, 8)}::INT - 30 l_commitdate, l_shipdate + {pick(30, 9)}::INT l_receiptdate,
                if(l_receiptdate > DATE '1995-06-17', 'N', ['R', 'A'][{pick(2, 10)}]) l_returnflag,
                if(l_shipdate > DATE '1995-06-17', 'O', 'F') l_linestatus,
                ['DELIVER IN PERSON', 'COLLECT COD', 'NONE', 'TAKE BACK RETURN'][{pick(4, 11)}] l_shipinstruct,
                ['REG AIR', 'AIR', 'RAIL', 'SHIP', 'TRUCK', 'MAIL', 'FOB'][{pick(7, 12)}] l_shipmode,
                'regular deposits ' || {pick(orders * 8, 13)} l_comment {each}""",
        "readings": f"""
            SELECT 'St' || left(md5({pick(413, 1)}::TEXT), 4 + {pick(413, 1)} % 9) station,
                (({pick(413, 1)} + {pick(300, 2)} + {pick(300, 3)} - 400) / 10)::DECIMAL(4, 1) temperature
            FROM range({rows * 5}) t(i)""",
        "clicks": f"""
            SELECT 1700000000 + i * 2 + {pick(2, 1)} ts, 'c' || {pick(many, 2)} customer,
                ['view', 'view', 'view', 'cart', 'buy'][{pick(5, 3)}] kind, {pick(20000, 4)} / 100 amount {each}""",
        "log": f"""
            SELECT json_merge_patch('{{}}', to_json({{
                ts: strftime(make_timestamp((1700000000 + i) * 1000000), '%Y-%m-%dT%H:%M:%SZ'),
                level: if({pick(20, 1)} = 1, 'error', 'info'),
                service: 'svc' || {pick(12, 2)},
                trace: left(md5(i::TEXT), 16),
                http: if({pick(10, 3)} = 1, NULL, {{
                    path: '/api/v1/item' || {pick(40, 4)}, status: [200, 200, 200, 404, 500][{pick(5, 5)}],
                    ms: {pick(9000, 6)} / 10, cache: [NULL, 'hit', 'miss'][{pick(3, 7)}]}}),
                account: if({pick(3, 8)} = 1, NULL, {{id: {pick(many, 9)}, plan: [NULL, 'pro'][{pick(2, 10)}]}}),
                tags: [NULL, ['eu'], ['us', 'beta']][{pick(3, 11)}]
            }})) FROM range({rows // 2}) t(i)""",
    }


WRITE_OPTIONS = {".csv": "FORMAT csv", ".parquet": "FORMAT parquet", ".jsonl": "FORMAT csv, HEADER false, QUOTE ''"}


@dataclass(frozen=True)
class Job:
    name: str
    program: str
    inputs: dict[str, str]
    """File names, by the name that the program, the SQL and the Polars query know them by."""
    sql: str
    polars: Callable[..., Any]
    """From the module and a LazyFrame for each input to a LazyFrame."""
    streams: tuple[str, ...] = ()
    """The inputs that Retroframe streams instead of loading."""


def pricing_summary(pl: Any, lineitem: Any) -> Any:
    quantity, price, discount, tax = (
        pl.col(f"l_{name}").cast(pl.Float64) for name in ("quantity", "extendedprice", "discount", "tax")
    )
    return (
        lineitem.filter(pl.col("l_shipdate") <= date(1998, 9, 2))
        .group_by("l_returnflag", "l_linestatus")
        .agg(
            sum_qty=quantity.sum(),
            sum_base_price=price.sum(),
            sum_disc_price=(price * (1 - discount)).sum(),
            sum_charge=(price * (1 - discount) * (1 + tax)).sum(),
            avg_qty=quantity.mean(),
            avg_price=price.mean(),
            avg_disc=discount.mean(),
            count_order=pl.len(),
        )
        .sort("l_returnflag", "l_linestatus")
    )


def sessions(pl: Any, clicks: Any) -> Any:
    starts = (pl.col("ts").diff().over("customer") > 1800).fill_null(True)
    return (
        clicks.with_columns(starts=starts)
        .with_columns(session=pl.col("starts").cum_sum().over("customer"))
        .group_by("customer", "session")
        .agg(length=pl.col("ts").max() - pl.col("ts").min(), bought=(pl.col("kind") == "buy").any())
        .group_by("customer")
        .agg(sessions=pl.len(), longest=pl.col("length").max(), converted=pl.col("bought").sum())
    )


JOBS = [
    Job(
        "group-q1-csv",
        "group_q1",
        {"x": "groups.csv"},
        "SELECT id1, sum(v1) v1 FROM x GROUP BY id1",
        lambda pl, x: x.group_by("id1").agg(pl.sum("v1")),
    ),
    Job(
        "group-q3-parquet",
        "group_q3",
        {"x": "groups.parquet"},
        "SELECT id3, sum(v1) v1, avg(v3) v3 FROM x GROUP BY id3",
        lambda pl, x: x.group_by("id3").agg(pl.sum("v1"), pl.mean("v3")),
    ),
    Job(
        "group-q6-csv",
        "group_q6",
        {"x": "groups.csv"},
        "SELECT id4, id5, median(v3) median_v3, stddev(v3) sd_v3 FROM x GROUP BY id4, id5",
        lambda pl, x: x.group_by("id4", "id5").agg(median_v3=pl.median("v3"), sd_v3=pl.std("v3")),
    ),
    Job(
        "join-q3-csv",
        "join_q3",
        {"x": "left.csv", "medium": "medium.csv"},
        """SELECT x.*, m.id1 medium_id1, m.id4 medium_id4, m.id5 medium_id5, v2
           FROM x LEFT JOIN medium m USING (id2)""",
        lambda pl, x, medium: x.join(
            medium.rename({name: f"medium_{name}" for name in ("id1", "id4", "id5")}), on="id2", how="left"
        ),
    ),
    Job(
        "tpch-q1-parquet",
        "tpch_q1",
        {"lineitem": "lineitem.parquet"},
        """SELECT l_returnflag, l_linestatus, sum(l_quantity) sum_qty, sum(l_extendedprice) sum_base_price,
               sum(l_extendedprice * (1 - l_discount)) sum_disc_price,
               sum(l_extendedprice * (1 - l_discount) * (1 + l_tax)) sum_charge,
               avg(l_quantity) avg_qty, avg(l_extendedprice) avg_price, avg(l_discount) avg_disc, count(*) count_order
           FROM lineitem WHERE l_shipdate <= DATE '1998-09-02' GROUP BY ALL ORDER BY 1, 2""",
        pricing_summary,
    ),
    Job(
        "1brc-stream",
        "brc",
        {"readings": "readings.csv"},
        """SELECT station, min(temperature) low, avg(temperature) mean, max(temperature) high
           FROM readings GROUP BY station ORDER BY station""",
        lambda pl, readings: (
            readings.group_by("station")
            .agg(low=pl.min("temperature"), mean=pl.mean("temperature"), high=pl.max("temperature"))
            .sort("station")
        ),
        streams=("readings",),
    ),
    Job(
        "sessions-csv",
        "sessions",
        {"clicks": "clicks.csv"},
        """WITH marked AS (
               SELECT *, coalesce(ts - lag(ts) OVER (PARTITION BY customer ORDER BY ts) > 1800, true) starts
               FROM clicks),
           numbered AS (SELECT *, sum(starts::INT) OVER (PARTITION BY customer ORDER BY ts) n FROM marked),
           visits AS (SELECT customer, max(ts) - min(ts) length, bool_or(kind = 'buy') bought
               FROM numbered GROUP BY customer, n)
           SELECT customer, count(*) sessions, max(length) longest, sum(bought::INT) converted
           FROM visits GROUP BY customer""",
        sessions,
    ),
    Job(
        "log-jsonl",
        "log",
        {"log": "log.jsonl"},
        """SELECT service, http.path path, count(*) requests, sum((http.status >= 500)::INT) errors,
               count(*) FILTER (http.cache = 'hit') hits, quantile_cont(http.ms, 0.95) p95
           FROM log WHERE http IS NOT NULL GROUP BY ALL""",
        lambda pl, log: (
            log.filter(pl.col("http").is_not_null())
            .unnest("http")
            .group_by("service", "path")
            .agg(
                requests=pl.len(),
                errors=(pl.col("status") >= 500).sum(),
                hits=(pl.col("cache") == "hit").sum(),
                p95=pl.col("ms").quantile(0.95, "linear"),
            )
        ),
    ),
]
