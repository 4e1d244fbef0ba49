//! A service on tokio that runs its customers' scripts side by side, each within limits and with data of its own. It
//! saves each tenant's state after each order, so it can be killed at any time.
//!
//! ```text
//! cargo run --example tenants -- --serve FOLDER    # kill it, start it again, and it goes on
//! cargo run --example tenants                      # does that to itself, and checks the result
//! ```

use retroframe::{Context, Engine, Error, Format, Limits, Output, Result, Session, Source, Value};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::fs::File;
use std::io::{BufRead, BufReader, ErrorKind::NotFound};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

/// Each tenant gets this many in all.
const ORDERS: u32 = 6;

/// The host adds this to each tenant's script.
const OPENED: &str = "function opened(_) = {orders: 0, revenue: 0, sold: newMap(0)}";

const TENANTS: [(&str, &str); 6] = [
    (
        "honest",
        r#"procedure sell(books=, order) {
             total = order | (line -> price(line.product) * line.quantity) | sum
             books.revenue += total > 50 ? total * 0.9 : total
             for line in order sequential books { books.sold[line.product] += line.quantity }
             books.orders += 1
           }"#,
    ),
    ("careless", r#"procedure sell(books=, _) { books.revenue += price("cake") }"#),
    ("greedy", "procedure sell(books=, _) { books.sold = 1..1000000000 | save }"),
    ("endless", "procedure sell(books=, _) { for _ in 1.. sequential { attempt { assert False } catch {} } }"),
    ("bottomless", "function sell(books, order) = [sell(books, order)]"),
    ("nosy", r#"import "../honest.r8t""#),
];

#[derive(Serialize)]
struct Line {
    product: &'static str,
    quantity: u32,
}

/// What the host reads of a tenant's state.
#[derive(Deserialize)]
struct Books {
    orders: u32,
    revenue: f64,
    sold: HashMap<String, u32>,
}

/// What one tenant's script can reach, and no other's.
struct Prices(HashMap<&'static str, f64>);

/// Stands for a query to a database.
fn price(context: &Context, product: String) -> impl Future<Output = Result<f64>> + use<> {
    let found = context.data().map(|Prices(prices)| prices.get(&*product).copied());
    async move {
        tokio::time::sleep(Duration::from_millis(20)).await;
        found?.ok_or_else(|| Error::host(format!("{product:?} is not for sale")))
    }
}

/// Goes on from a tenant's snapshot, if there is one.
fn open_books(session: &mut Session, path: &Path) -> Result<Books> {
    match File::open(path) {
        Ok(mut file) => session.restore::<Value>(&mut file).and_then(|state| session.set_state(state))?,
        Err(error) if error.kind() == NotFound => session.update("opened", ())?,
        Err(error) => return Err(error.into()),
    }
    session.state()
}

/// An update that fails changes nothing, and a file is replaced only once its successor is whole.
fn sell(session: &mut Session, number: u32, path: &Path) -> Result<Books> {
    session.update("sell", ([Line { product: "tea", quantity: 2 * number }, Line { product: "pot", quantity: 1 }],))?;
    let state: Value = session.state()?;
    session.write_file(state, &Output::new(Format::Snapshot), path)?;
    session.state()
}

async fn serve(engine: Engine, tenant: &str, script: &str, folder: PathBuf) -> Result<()> {
    let limits = Limits::new().memory_bytes(16 << 20).time(Duration::from_secs(1));
    let mut machine = engine.compile(Source::new(tenant, format!("{script}\n{OPENED}")))?.machine(limits)?;
    machine.set_data(Prices(HashMap::from([("tea", 4.0), ("pot", 22.0)])));

    let snapshot = || folder.join(tenant).with_extension("rfsnap");
    let path = snapshot();
    let mut books = machine.enter_async(machine.limits(), move |session| open_books(session, &path)).await?;
    loop {
        let teas = books.sold.get("tea").unwrap_or(&0);
        println!("{tenant:>10}: {} orders, {teas} teas, {:.2} in all", books.orders, books.revenue);
        let (number, path) = (books.orders + 1, snapshot());
        if number > ORDERS {
            return Ok(());
        }
        books = machine.enter_async(machine.limits(), move |session| sell(session, number, &path)).await?;
    }
}

#[tokio::main]
async fn serve_all(folder: &Path) -> Result<()> {
    let engine = Engine::builder().async_function("price", price).max_source_bytes(64 << 10).build()?;
    let mut tasks = tokio::task::JoinSet::new();
    std::fs::create_dir_all(folder)?;
    for (tenant, script) in TENANTS {
        let served = serve(engine.clone(), tenant, script, folder.to_owned());
        tasks.spawn(async move {
            if let Err(error) = served.await {
                // What a script wrote is printed escaped, since it may hold control characters.
                println!("{tenant:>10}: {:?}, {:?}", error.kind(), error.message());
            }
        });
    }
    tasks.join_all().await;
    Ok(())
}

/// Runs the service, kills it if it prints a line with `last` in it, and gives the honest tenant's lines.
fn run_until(folder: &Path, last: Option<&str>) -> std::io::Result<Vec<String>> {
    let mut service =
        Command::new(std::env::current_exe()?).arg("--serve").arg(folder).stdout(Stdio::piped()).spawn()?;
    let mut honest = Vec::new();
    for line in service.stdout.take().into_iter().flat_map(|out| BufReader::new(out).lines()) {
        let line = line?;
        println!("{line}");
        honest.extend(line.trim_start().strip_prefix("honest: ").map(str::to_owned));
        if last.is_some_and(|last| line.contains(last)) {
            service.kill()?;
            println!("-- killed");
            break;
        }
    }
    service.wait().map(|_| honest)
}

fn main() -> Result<()> {
    if let [_, flag, folder] = &Vec::from_iter(std::env::args())[..]
        && flag == "--serve"
    {
        return serve_all(Path::new(folder));
    }
    let folder = tempfile::tempdir()?;
    assert_eq!(run_until(folder.path(), Some("3 orders"))?.len(), 4);
    let rest = run_until(folder.path(), None)?;
    assert!(rest.len() <= 4 && rest.last().is_some_and(|last| last == "6 orders, 42 teas, 281.40 in all"));
    Ok(())
}
