//! Where and in which order jobs with large values run.

use crate::cluster::Cluster;
use bytes::Bytes;
use grain_core::allowance::{ALLOWANCE, Allowance};
use grain_core::ids::{ClientId, JobId, ShapeId, ValueId, WorkerId};
use grain_core::protocol::{
    Finished, FromClient, FromWorker, Input, JobData, Outcome, Submission, ToWorker, ValueKey,
    ValueMessage,
};
use grain_core::scheduler::{Output, PATIENCE};

fn submit_with(cluster: &mut Cluster, request: &str, data: JobData) -> u64 {
    cluster.data = Some(data.into());
    let job = cluster.submit(request);
    cluster.data = None;
    job
}

fn keeping(value: u64) -> JobData {
    JobData { keep: Some(ValueId(value)), ..JobData::default() }
}

fn taking(value: u64) -> JobData {
    let inputs = vec![Input { value: ValueId(value), size: 1 << 20 }];
    JobData { inputs, follows: true, ..JobData::default() }
}

#[test]
fn a_job_goes_to_the_worker_that_has_its_input_but_does_not_wait_for_it() {
    let mut cluster = Cluster::of(&["cores=1", "cores=1", "cores=1"]);
    let makers = [1, 3, 5].map(|value| submit_with(&mut cluster, "cores=1", keeping(value)));
    let holders = makers.map(|job| cluster.lane(job).worker);
    makers.into_iter().for_each(|job| cluster.finish(job));
    let near = submit_with(&mut cluster, "cores=1", taking(5));
    assert_eq!(cluster.lane(near).worker, holders[2]);
    let far = submit_with(&mut cluster, "cores=1", taking(5));
    assert_ne!(cluster.lane(far).worker, holders[2]);
}

#[test]
fn a_worker_that_comes_free_takes_a_job_whose_input_it_has() {
    let mut cluster = Cluster::of(&["cores=1", "cores=1"]);
    let makers = [1, 3].map(|value| submit_with(&mut cluster, "cores=1", keeping(value)));
    makers.into_iter().for_each(|job| cluster.finish(job));
    let busy = [1, 3].map(|value| submit_with(&mut cluster, "cores=1", taking(value)));
    let waiting = [1, 3].map(|value| submit_with(&mut cluster, "cores=1", taking(value)));
    cluster.finish(busy[1]);
    assert_eq!(cluster.running(), [busy[0], waiting[1]]);
}

#[test]
fn a_chain_goes_on_where_it_is_before_another_starts() {
    let mut cluster = Cluster::of(&["cores=1"]);
    let makers = [1, 3, 5].map(|value| submit_with(&mut cluster, "cores=1", keeping(value)));
    cluster.finish(makers[0]);
    assert_eq!(cluster.running(), [0; 0]);
    let follower = submit_with(&mut cluster, "cores=1", taking(1));
    assert_eq!(cluster.running(), [follower]);
    cluster.finish(follower);
    cluster.finish(makers[1]);
    // A mission that says nothing holds the worker up only for a moment.
    cluster.wait(250);
    assert_eq!(cluster.running(), [makers[2]]);
}

#[test]
fn endless_chains_do_not_starve_a_large_job() {
    let mut cluster = Cluster::of(&["cores=2"]);
    let follows = || JobData { follows: true, ..JobData::default() };
    (0..2).for_each(|_| _ = submit_with(&mut cluster, "cores=1", follows()));
    let large = cluster.submit("cores=2");
    for _ in 0..4 {
        submit_with(&mut cluster, "cores=1", follows());
        cluster.wait(PATIENCE);
        cluster.finish(cluster.oldest());
    }
    assert!(cluster.has_started(large));
}

#[test]
fn parked_jobs_wait_can_be_cancelled_and_regain_their_places() {
    let mut cluster = Cluster::of(&["cores=1"]);
    cluster.submit_many(5, "cores=1");
    let jobs = |ids: &[u64]| Vec::from_iter(ids.iter().map(|&id| (JobId(id), ShapeId(0))));
    cluster.client_says(FromClient::Park(jobs(&[1, 2, 3])));
    cluster.finish(1);
    assert_eq!(cluster.running(), [4]);
    cluster.cancel(2);
    assert_eq!(cluster.verdict(2), Some((Outcome::Cancelled, "")));
    cluster.wait(1000);
    cluster.client_says(FromClient::Unpark(jobs(&[1, 2, 3])));
    cluster.finish(4);
    assert_eq!(cluster.running(), [3]);
}

#[test]
fn a_value_leaves_its_mission_once_and_reaches_a_hundred_workers_in_a_few_waves() {
    let mut cluster = Cluster::of(&["cores=1"; 100]);
    let key = ValueKey { mission: cluster.mission, value: ValueId(2) };
    for worker in Vec::<WorkerId>::from_iter(cluster.workers.keys().copied()) {
        let said = [ValueMessage::Contact(worker.0.to_string()), ValueMessage::Want(key)];
        cluster.worker_says_at_once(worker, said.map(FromWorker::Value).into());
    }
    let (mut waves, mut from_mission) = (Vec::new(), 0);
    while !cluster.log.is_empty() {
        waves.push(cluster.log.len());
        for output in std::mem::take(&mut cluster.log) {
            let Output::Worker(
                worker,
                ToWorker::Value(ValueMessage::Fetch { ticket, contact, .. }),
            ) = output
            else {
                panic!("nothing called for {output:?}");
            };
            from_mission += usize::from(contact.is_none());
            let fetched = ValueMessage::Fetched { ticket, outcome: Ok(()) };
            cluster.worker_says(worker, FromWorker::Value(fetched));
        }
    }
    assert_eq!((from_mission, waves), (1, vec![1, 2, 6, 18, 54, 19]));
}

#[test]
fn one_mission_cannot_read_the_value_of_another() {
    let mut cluster = Cluster::of(&["cores=1"]);
    let (owner, maker) = (cluster.mission, submit_with(&mut cluster, "cores=1", keeping(1)));
    cluster.finish(maker);
    let other: ClientId = cluster.open_mission(0);
    cluster.log.clear();
    let key = ValueKey { mission: owner, value: ValueId(1) };
    cluster.client_says(FromClient::Value(ValueMessage::Want(key)));
    use grain_core::protocol::ToClient::Value;
    assert!(
        matches!(cluster.log[..], [Output::Client(to, Value(ValueMessage::Gone { .. }))] if to == other)
    );
}

#[test]
fn payloads_beyond_the_allowance_stay_behind_until_results_make_room() {
    let payload = Bytes::from(vec![0; ALLOWANCE / 2]);
    let mut allowance = Allowance::default();
    let withheld = |allowance: &mut Allowance, id| {
        let job =
            Submission { job: JobId(id), shape: ShapeId(0), payload: payload.clone(), data: None };
        let mut message = FromClient::Submit(vec![job]);
        allowance.apply(&mut message);
        let FromClient::Submit(jobs) = message else { unreachable!() };
        assert_eq!(jobs[0].payload.is_empty(), jobs[0].data.is_some());
        jobs[0].data.is_some()
    };
    assert_eq!([1, 2, 3].map(|id| withheld(&mut allowance, id)), [false, false, true]);
    allowance.settle(&[1, 3].map(|id| Finished::cancelled(JobId(id))));
    assert_eq!([4, 5].map(|id| withheld(&mut allowance, id)), [false, true]);
}

#[test]
fn large_results_wait_for_a_mission_that_is_behind() {
    let mut cluster = Cluster::of(&["cores=1"]);
    cluster.submit_many(3, "cores=1");
    // The jobs are long, so that a lease holds just one of them.
    for job in [1, 2] {
        let (worker, mut message) = cluster.result_of(job, Outcome::Value, 1_000_000);
        let FromWorker::Finished { results, .. } = &mut message else { unreachable!() };
        results[0].payload = vec![0; 8 << 20].into();
        cluster.worker_says(worker, message);
    }
    assert_eq!(cluster.running(), [0; 0]);
    cluster.client_says(FromClient::Read(8 << 20));
    assert_eq!(cluster.running(), [3]);
}
