//! What one decision costs among many backlogged jobs of mixed weights.

use std::{collections::VecDeque, hint::black_box, ops::Range, time::Duration};

use criterion::{BenchmarkId, Criterion};
use ibis_scheduler::{
    Action, Direction, Disk, FairQueue, Order, PageCache, Transfer, Tuning, UNLIMITED,
};

const JOB_COUNTS: [u32; 3] = [100, 1000, 10_000];
/// Turns for each job before timing, by which their tags have spread out.
const SETTLING_TURNS: u32 = 20;
const DISK_BYTES_PER_S: f64 = 2e9;
const CALL_BYTES: u64 = 64 << 10;

/// From 1 to 32, in thousandths. Few are equal, so that ties do not make the heap's work easy.
fn weight_of(job: u32) -> u32 {
    1000 + job * 7919 % 31_000
}

/// Takes the next request, and queues another for the same job.
fn fair_queue(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("fair_queue");
    for jobs in JOB_COUNTS {
        let mut queue = FairQueue::new(Order::StartTag);
        for job in 0..jobs {
            let flow = queue.add_flow(weight_of(job));
            for cost_bytes in [CALL_BYTES << (job % 7), 1 << 20] {
                queue.push(flow, cost_bytes);
            }
        }
        let mut decide = || {
            let (flow, cost_bytes) = queue.pop(|&it| it).expect("every job is backlogged");
            queue.push(flow, cost_bytes);
            flow
        };
        for _ in 0..jobs * SETTLING_TURNS {
            black_box(decide());
        }
        group.bench_function(BenchmarkId::from_parameter(jobs), |it| it.iter(&mut decide));
    }
    group.finish();
}

#[derive(Clone)]
struct ColdFile;

impl PageCache for ColdFile {
    fn is_cached(&self, _: Range<u64>) -> bool {
        false
    }
}

/// A disk in simulated time, and one reader for each job that takes all it is granted at once.
struct Readers {
    disk: Disk<ColdFile>,
    at_device: VecDeque<Transfer>,
    now: Duration,
    next_tick: Duration,
}

impl Readers {
    fn new(jobs: u32) -> Self {
        let now = Duration::ZERO;
        let mut disk = Disk::new(now, Tuning::default());
        for job in 0..jobs {
            let tenant = disk.add_tenant(weight_of(job));
            disk.open(now, tenant, Direction::Read, 0..1 << 60, ColdFile);
        }
        let mut readers = Self {
            disk,
            at_device: VecDeque::new(),
            now,
            next_tick: now,
        };
        readers.follow_orders();
        readers
    }

    /// One window ends, its reader is granted it and asks for more, and the next is dispatched.
    /// The periodic tick is counted too, spread over the windows between two.
    fn cycle(&mut self) {
        let transfer = self.at_device.pop_front().expect("the disk is enforcing");
        let bytes = transfer.range.end - transfer.range.start;
        self.now += Duration::from_secs_f64(bytes as f64 / DISK_BYTES_PER_S);
        self.disk.on_done(self.now, transfer, bytes);
        if self.now >= self.next_tick {
            self.next_tick += Disk::<ColdFile>::TICK;
            self.disk.on_tick(self.now);
        }
        self.follow_orders();
    }

    fn follow_orders(&mut self) {
        while let Some(action) = self.disk.poll(self.now) {
            match action {
                Action::Transfer(transfer, _) => self.at_device.push_back(transfer),
                Action::Grant(stream, limit) if limit != UNLIMITED => {
                    let call = limit..limit + CALL_BYTES;
                    self.disk.on_progress(self.now, stream, call);
                }
                _ => {}
            }
        }
    }
}

fn window_cycle(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("window_cycle");
    for jobs in JOB_COUNTS {
        let mut readers = Readers::new(jobs);
        for _ in 0..jobs * SETTLING_TURNS {
            readers.cycle();
        }
        let id = BenchmarkId::from_parameter(jobs);
        group.bench_function(id, |it| it.iter(|| readers.cycle()));
        assert!(readers.disk.is_contended());
    }
    group.finish();
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    fair_queue(&mut criterion);
    window_cycle(&mut criterion);
    criterion.final_summary();
}
