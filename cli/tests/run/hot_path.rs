//! What small calls and small files cost, counted and not timed.

use std::{
    alloc::{GlobalAlloc, Layout, System},
    cell::Cell,
    fs::{self, File},
    io,
    os::fd::{AsFd, BorrowedFd, OwnedFd},
    process::Command,
};

use ibis_client::{Access, Host, HostedSocket};
use ibis_protocol::{Direction, JobPolicy, Kind};

use crate::{
    rig::{MIB, Rig},
    succeed,
};

const CALLS: u64 = 50_000;

/// The lines that `strace` prints for the chosen system calls of `command`.
fn traced(rig: &Rig, calls: &str, command: &Command) -> String {
    let log = tempfile::NamedTempFile::new().unwrap();
    let mut strace = Command::new("strace");
    strace.args(["-f", "--seccomp-bpf", "-e", &format!("trace={calls}"), "-o"]);
    strace.arg(log.path()).arg(command.get_program());
    succeed(strace.args(command.get_args()).current_dir(rig.path("")));
    fs::read_to_string(log.path()).unwrap()
}

#[test]
fn small_calls_bring_no_system_call_of_ours() {
    let rig = Rig::new();
    rig.put("in", 8 * MIB);
    for (pace, options) in [("free", &[][..]), ("paced", &["--limit", "1g"])] {
        for (load, size, served) in [
            ("randread", "8m", (CALLS * 1024, 0)),
            ("randwrite", "8m", (0, CALLS * 1024)),
            ("write", &format!("{CALLS}k"), (0, CALLS * 1024)),
        ] {
            let job = format!("{pace}-{load}");
            let mut fio = rig.run(&job, options);
            let line = format!(
                "fio --name=a --filename=in --invalidate=0 --norandommap --bs=1k --rw={load} \
                 --size={size} --io_size={CALLS}k"
            );
            let others = traced(&rig, "!pread64,pwrite64", fio.args(line.split(' ')));
            rig.assert_served(&job, served.0, served.1);
            let others = others.lines().count() as u64;
            assert!(others < CALLS / 4, "{job}: {others}");
        }
    }
}

#[test]
fn small_files_share_their_connections() {
    const FILES: u64 = 1000;
    let rig = Rig::new();
    fs::create_dir(rig.path("tree")).unwrap();
    (0..FILES).for_each(|name| rig.put(&format!("tree/{name}"), 3000));
    let mut cp = rig.run("cp", &[]);
    cp.args(["cp", "-r", "--reflink=never", "tree", "copy"]);
    let connections = traced(&rig, "connect", &cp);
    rig.assert_holds("copy/999", 3000);
    rig.assert_served("cp", FILES * 3000, FILES * 3000);
    let count = connections.matches("agent.sock").count();
    assert!((1..20).contains(&count), "{connections}");
}

thread_local!(static ALLOCATIONS: Cell<u64> = const { Cell::new(0) });

struct Counting;

#[global_allocator]
static HEAP: Counting = Counting;

// SAFETY: it is the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: as above.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }
}

#[derive(Debug)]
struct Plain(OwnedFd);

impl Host for Plain {
    fn lend_file(&self, send: &mut dyn FnMut(BorrowedFd<'_>) -> io::Result<()>) -> io::Result<()> {
        send(self.0.as_fd())
    }

    fn file_bytes(&self) -> u64 {
        0
    }

    fn keep_socket(&self, socket: OwnedFd) -> io::Result<Box<dyn HostedSocket>> {
        Ok(Box::new(Self(socket)))
    }
}

impl HostedSocket for Plain {
    fn lend(&self, body: &mut dyn FnMut(BorrowedFd<'_>)) {
        body(self.0.as_fd());
    }
}

#[test]
fn a_tracker_allocates_only_to_connect() {
    let rig = Rig::new();
    rig.put("in", MIB);
    for direction in [Direction::Read, Direction::Write] {
        for (stride, limit) in [
            (512, None),
            (4096, None),
            (512, Some(1 << 30)),
            (4096, Some(1 << 30)),
        ] {
            let job = format!("{direction}-{stride}-{}", limit.is_some());
            let host = Box::new(Plain(File::open(rig.path("in")).unwrap().into()));
            let mut policy = JobPolicy::default();
            policy.limit_bytes_per_s = limit;
            let (tenant, access) = (job.clone().into(), Access::Buffered);
            let mut tracker =
                (rig.client).track(Kind::Other, host, tenant, policy, direction, access);
            let mut allocations = |calls: std::ops::Range<u64>| {
                let before = ALLOCATIONS.get();
                for call in calls {
                    tracker.before(call * stride, 512);
                    tracker.after(512);
                }
                ALLOCATIONS.get() - before
            };
            assert!(allocations(0..1) > 0, "{job}");
            assert_eq!(allocations(1..CALLS), 0, "{job}");
        }
    }
}
