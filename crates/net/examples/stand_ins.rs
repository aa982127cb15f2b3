//! Many one-core workers in one process, for the benchmark of large clusters.
//!
//! `stand_ins ADDRESS COUNT KEY_FILE HEARTBEAT_MS`
//!
//! Each has a connection of its own and speaks the real protocol, heartbeats included. In place
//! of starting a runner it takes every job for `x => x + 1`. It prints `joined` once all have.
//! When its stdin closes, it prints as JSON how many did some work and how many were cut off.

use bytes::Bytes;
use grain_core::protocol::{Finished, FromWorker, Outcome, Role, Task, ToWorker, WorkerInfo};
use grain_core::resources::{Amount, CORES, Kind, Label, Stock};
use grain_net::link::{Connection, Link};
use grain_net::transport::{self, NetOptions, Transport};
use std::error::Error;
use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use tokio::task::{JoinSet, spawn_blocking};

const DIALS: usize = 10;
/// Real workers each have a processor for their handshake. This one thread would answer a larger
/// crowd's so slowly that the scheduler would take them for strangers.
const JOINING_AT_ONCE: usize = 500;

// Tags of the format of values, as in `src/wire/codec/format.ts`.
const INT32: u8 = 0xc4;
const ARRAY: u8 = 0xca;

#[derive(Default)]
struct Tally {
    used: AtomicUsize,
    lost: AtomicUsize,
}

fn info(index: usize) -> WorkerInfo {
    let name = format!("stand-in-{index}");
    let mut info = WorkerInfo { host: name.clone(), name, max_runners: 1, ..WorkerInfo::default() };
    let ids = vec![Label::Number(0)];
    info.offer.stocks = vec![Stock { name: CORES.into(), kind: Kind::Ids, amount: Amount(0), ids }];
    info
}

fn increment(Task { job, payload, .. }: Task) -> Finished {
    let x = match payload[..] {
        [ARRAY, 1, INT32, a, b, c, d, ..] => i32::from_le_bytes([a, b, c, d]),
        [ARRAY, 1, small @ ..0x80, ..] => small.into(),
        _ => return Finished::verdict(job, Outcome::Lost, "a stand-in takes only one integer"),
    };
    let [a, b, c, d] = x.wrapping_add(1).to_le_bytes();
    let payload = Bytes::copy_from_slice(&[INT32, a, b, c, d]);
    Finished { job, outcome: Outcome::Value, doubt: Default::default(), micros: 1, payload }
}

/// Like a real worker, it tries again.
async fn join(
    transport: Arc<dyn Transport>,
    heartbeat: Duration,
    index: usize,
) -> grain_net::Result<Link<FromWorker, ToWorker>> {
    let mut dials = 0;
    loop {
        let attempt = async {
            let connection =
                Connection::open(transport.dial().await?, Role::Worker, Some(heartbeat));
            connection.expect(Role::Scheduler).await
        };
        dials += 1;
        match attempt.await {
            Ok(connection) => {
                let (sender, receiver) = connection.into_link();
                sender.send(FromWorker::Join(Box::new(info(index))));
                return Ok((sender, receiver));
            }
            Err(error) if error.is_permanent() || dials == DIALS => return Err(error),
            Err(_) => tokio::time::sleep(Duration::from_millis(200)).await,
        }
    }
}

async fn serve((sender, mut receiver): Link<FromWorker, ToWorker>, tally: Arc<Tally>) {
    let mut used = false;
    let error = loop {
        let (lease, tasks) = match receiver.receive().await {
            Ok(ToWorker::Grant { lease, tasks }) => (lease.id, tasks),
            Ok(ToWorker::Assign { lease, tasks, .. }) => (lease, tasks),
            Ok(_) => continue,
            Err(error) => break error,
        };
        if !std::mem::replace(&mut used, true) {
            tally.used.fetch_add(1, Relaxed);
        }
        let results = tasks.into_iter().map(increment).collect();
        sender.send(FromWorker::Finished { lease, results });
    };
    if tally.lost.fetch_add(1, Relaxed) == 0 {
        eprintln!("the first to be cut off: {error}");
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [address, count, key_file, heartbeat] = &arguments[..] else {
        return Err("usage: stand_ins ADDRESS COUNT KEY_FILE HEARTBEAT_MS".into());
    };
    let options = NetOptions {
        key_file: key_file.into(),
        heartbeat_timeout: heartbeat.parse()?,
        handshake_timeout: 10_000,
        max_handshakes: 1,
    };
    let transport = transport::resolve(address, &options)?;
    let tally = Arc::new(Tally::default());

    let mut joining = JoinSet::new();
    let mut waiting = 0..count.parse()?;
    loop {
        for index in waiting.by_ref().take(JOINING_AT_ONCE - joining.len()) {
            joining.spawn(join(transport.clone(), options.heartbeat_timeout(), index));
        }
        let Some(link) = joining.join_next().await else { break };
        tokio::spawn(serve(link??, tally.clone()));
    }
    writeln!(io::stdout(), "joined")?;

    spawn_blocking(|| io::copy(&mut io::stdin(), &mut io::sink())).await??;
    let (used, lost) = (tally.used.load(Relaxed), tally.lost.load(Relaxed));
    Ok(writeln!(io::stdout(), r#"{{"used":{used},"lost":{lost}}}"#)?)
}
