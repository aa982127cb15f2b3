//! What one placement costs in a small cluster and in a large one. Prints one line of JSON.
//!
//! A placement here is a whole turn: a random running job ends, its result goes to the mission,
//! its resources go to a new lease, and the mission submits another job to keep the backlog. Jobs
//! are long, so no lease serves two. The clock runs, so reservations are made. Every message is
//! read, and the time for that is included.

use bytes::Bytes;
use grain_core::ids::{ClientId, JobId, LeaseId, ShapeId, WorkerId};
use grain_core::protocol::{
    Finished, FromClient, FromWorker, MissionInfo, Outcome, Shape, Submission, ToClient, ToWorker,
    WorkerInfo,
};
use grain_core::resources::{Amount, CORES, Kind, Label, MEMORY, Need, Stock};
use grain_core::scheduler::{Output, Scheduler, TICK};
use std::time::Instant;

const CORES_A_WORKER: u64 = 128;
const GIGABYTES_A_WORKER: u64 = 512;
const QUEUED: u64 = 1_000_000;
/// The clusters take turns in slices and the median slice counts, which evens out a busy machine.
const SLICES: usize = 21;
const ENDS_A_SLICE: u64 = 20_000;
const ENDS_A_MILLISECOND: u64 = 100;

/// The cores and gigabytes of each shape.
type Shapes = Vec<(u64, f64)>;

/// From 1 to 10 cores, each with ten amounts of memory.
fn hundred_shapes() -> Shapes {
    (0..100).map(|shape| (1 + shape % 10, (1 + shape / 10) as f64 * 3.0)).collect()
}

/// Memory runs out before cores do, so most of the line does not fit at any time.
fn memory_shapes(count: u64) -> Shapes {
    (0..count).map(|shape| (1, 4.0 + 60.0 * shape as f64 / count as f64)).collect()
}

#[derive(Default)]
struct Bench {
    scheduler: Scheduler,
    mission: ClientId,
    shapes: Shapes,
    running: Vec<(WorkerId, LeaseId, JobId)>,
    random: u64,
    submitted: u64,
    placed: u64,
    ended: u64,
    released: u64,
    answered: u64,
}

impl Bench {
    fn new(shapes: Shapes) -> Self {
        let mut scheduler = Scheduler::new(None);
        let mission = scheduler.connect_client();
        scheduler.handle_client(mission, FromClient::Open(MissionInfo::default()));
        for (id, &(cores, gigabytes)) in shapes.iter().enumerate() {
            let mut shape = Shape::default();
            let memory = Amount::from_f64(gigabytes).unwrap();
            shape.request.needs = vec![
                Need { name: CORES.into(), kind: Kind::Ids, amount: Amount::whole(cores) },
                Need { name: MEMORY.into(), kind: Kind::Amount, amount: memory },
            ];
            scheduler.handle_client(mission, FromClient::Shape(ShapeId(id as u32), shape));
        }
        Bench { scheduler, mission, shapes, random: 1, ..Bench::default() }
    }

    /// Fills the workers and leaves `queued` jobs waiting.
    fn busy(shapes: Shapes, workers: usize, queued: u64) -> Self {
        let mut bench = Bench::new(shapes);
        let mut info = WorkerInfo { max_runners: CORES_A_WORKER as u32, ..WorkerInfo::default() };
        let (ids, amount) =
            ((0..CORES_A_WORKER).map(Label::Number).collect(), Amount::whole(GIGABYTES_A_WORKER));
        info.offer.stocks = vec![
            Stock { name: CORES.into(), kind: Kind::Ids, amount: Amount(0), ids },
            Stock { name: MEMORY.into(), kind: Kind::Amount, amount, ids: Vec::new() },
        ];
        bench.submit(queued);
        bench.poll();
        for _ in 0..workers {
            bench.scheduler.connect_worker(info.clone());
            bench.poll_and_refill();
        }
        // Until most of the first leases are gone, and the workers are fragmented.
        bench.turn_over(ENDS_A_SLICE * 10 + bench.running.len() as u64);
        bench
    }

    fn below(&mut self, bound: usize) -> usize {
        self.random = self.random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (((self.random >> 32) * bound as u64) >> 32) as usize
    }

    fn submit(&mut self, count: u64) {
        let jobs = (0..count).map(|_| {
            self.submitted += 1;
            let shape = ShapeId(self.below(self.shapes.len()) as u32);
            Submission { job: JobId(self.submitted), shape, payload: Bytes::new(), data: None }
        });
        let message = FromClient::Submit(jobs.collect());
        self.scheduler.handle_client(self.mission, message);
    }

    fn poll(&mut self) {
        for output in self.scheduler.poll_outputs() {
            match output {
                Output::Worker(worker, ToWorker::Grant { lease, tasks }) => {
                    assert_eq!((tasks.len(), lease.allocation.len()), (1, 2));
                    self.running.push((worker, lease.id, tasks[0].job));
                    self.placed += 1;
                }
                Output::Worker(_, ToWorker::Release(_)) => self.released += 1,
                Output::Client(_, ToClient::Results { results, .. }) => {
                    assert!(matches!(results[..], [Finished { outcome: Outcome::Value, .. }]));
                    self.answered += 1;
                }
                Output::Worker(_, ToWorker::OpenMission { .. })
                | Output::Client(_, ToClient::Worker { .. }) => {}
                other => panic!("nothing called for {other:?}"),
            }
        }
    }

    fn poll_and_refill(&mut self) {
        let before = self.placed;
        self.poll();
        self.submit(self.placed - before);
    }

    /// Gives the nanoseconds for each placement.
    fn turn_over(&mut self, ends: u64) -> f64 {
        let (start, placed) = (Instant::now(), self.placed);
        for _ in 0..ends {
            let index = self.below(self.running.len());
            let (worker, lease, job) = self.running.swap_remove(index);
            let result = Finished {
                job,
                outcome: Outcome::Value,
                doubt: Default::default(),
                micros: 60_000_000,
                payload: Bytes::new(),
            };
            self.scheduler
                .handle_worker(worker, FromWorker::Finished { lease, results: vec![result] });
            self.ended += 1;
            self.scheduler.advance(self.ended / ENDS_A_MILLISECOND);
            if self.ended.is_multiple_of(TICK * ENDS_A_MILLISECOND) {
                self.scheduler.tick();
            }
            self.poll_and_refill();
        }
        start.elapsed().as_nanos() as f64 / (self.placed - placed) as f64
    }

    /// Checks the books, and gives the share in use of whichever resource is scarcer.
    fn verify(&mut self, queued: u64) -> f64 {
        self.poll();
        let status = self.scheduler.status(self.mission);
        let mission = &status.missions[0];
        assert_eq!([self.released, self.answered, mission.done], [self.ended; 3]);
        assert_eq!(mission.running, self.running.len() as u64);
        assert_eq!(mission.queued, self.submitted - self.placed);
        assert!(mission.queued > queued * 99 / 100);
        let used = |stock: usize, capacity: u64| {
            let free: f64 = status.workers.iter().map(|worker| worker.free[stock].to_f64()).sum();
            1.0 - free / (status.workers.len() as u64 * capacity) as f64
        };
        let used = used(0, CORES_A_WORKER).max(used(1, GIGABYTES_A_WORKER));
        assert!(used > 0.9, "the cluster is only {used} full");
        used
    }
}

/// The nanoseconds for a placement in each cluster, and how full the second one is.
fn compare(mut benches: [Bench; 2], queued: u64) -> ([f64; 2], f64) {
    let slices =
        [(); SLICES].map(|()| benches.each_mut().map(|bench| bench.turn_over(ENDS_A_SLICE)));
    let median = |which: usize| {
        let mut times = slices.map(|slice| slice[which]);
        times.sort_by(f64::total_cmp);
        times[SLICES / 2]
    };
    ([median(0), median(1)], benches.each_mut().map(|bench| bench.verify(queued))[1])
}

/// Only Linux tells.
fn resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}

/// Without its payload. Must come first, while the allocator has no freed memory to use again.
fn bytes_of_a_queued_job() -> Option<u64> {
    let (mut bench, before) = (Bench::new(hundred_shapes()), resident_bytes()?);
    for _ in 0..QUEUED / 1000 {
        bench.submit(1000);
        bench.poll();
    }
    Some((resident_bytes()? - before) / QUEUED)
}

fn main() {
    let bytes = bytes_of_a_queued_job().map_or("null".into(), |bytes| bytes.to_string());
    let clusters = [100, 10_000].map(|workers| Bench::busy(hundred_shapes(), workers, QUEUED));
    let ([small, large], used) = compare(clusters, QUEUED);
    let missions = [500, 50_000].map(|shapes| Bench::busy(memory_shapes(shapes), 100, 50_000));
    let ([few, many], _) = compare(missions, 50_000);
    let figures = [
        ("nsAt100Workers", format!("{small:.0}")),
        ("nsAt10000Workers", format!("{large:.0}")),
        ("ratio", format!("{:.2}", large / small)),
        ("utilization", format!("{used:.3}")),
        ("nsWith500Shapes", format!("{few:.0}")),
        ("nsWith50000Shapes", format!("{many:.0}")),
        ("bytesPerQueuedJob", bytes),
    ];
    println!("{{{}}}", figures.map(|(name, value)| format!("\"{name}\":{value}")).join(","));
}
