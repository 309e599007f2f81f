//! Serves a modelled disk to one QEMU over a Unix socket, with as little of NBD as that takes.

use std::{
    collections::BTreeMap,
    io::{self, Read, Write},
    os::unix::net::{UnixListener, UnixStream},
    path::Path,
    sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, bail, ensure};
use ibis_lab::{GIB, MIB};
use ibis_protocol::Direction;

use super::{
    model::Model,
    store::{SECTOR_BYTES, Store},
};

const DISK_BYTES: u64 = 128 * GIB;
const MAX_PAYLOAD_BYTES: u64 = 32 * MIB;
const OPTION_EXPORT_NAME: u32 = 1;
/// "Has flags" and "takes WRITE_ZEROES". With no cache to flush, the disk offers no FLUSH.
const EXPORT_FLAGS: u16 = 1 | 1 << 6;
const REQUEST_MAGIC: u32 = 0x2560_9513;
const REPLY_MAGIC: u32 = 0x6744_6698;
const REPLY_HEADER_BYTES: usize = 16;
const READ: u16 = 0;
const WRITE: u16 = 1;
const DISCONNECT: u16 = 2;
const WRITE_ZEROES: u16 = 6;
const EIO: u32 = 5;

/// On a disk with bad sectors, one that is full of these fails. So only a chosen file's data does,
/// and its filesystem's journal goes on.
pub const UNWRITABLE: u8 = 0xee;
pub const UNREADABLE: u8 = 0xdd;

pub struct State {
    pub model: Model,
    pub store: Store,
    pub has_bad_sectors: bool,
    pub is_hung: bool,
}

impl State {
    fn fails(&self, data: &[u8], mark: u8) -> bool {
        let is_marked = |sector: &[u8]| sector.iter().all(|&byte| byte == mark);
        self.has_bad_sectors && data.chunks_exact(SECTOR_BYTES).any(is_marked)
    }
}

/// A failed request's reply has no payload.
fn fail(reply: &mut Vec<u8>) {
    reply.truncate(REPLY_HEADER_BYTES);
    reply[4..8].copy_from_slice(&EIO.to_be_bytes());
}

#[derive(Clone)]
pub struct Server(Arc<Mutex<State>>);

impl Server {
    /// Its threads end when its one client leaves.
    pub fn start(socket: &Path, state: State) -> Result<Self> {
        // A guest that failed to boot leaves one.
        let _ = std::fs::remove_file(socket);
        let listener = UnixListener::bind(socket)?;
        let server = Self(Arc::new(Mutex::new(state)));
        let shared = server.clone();
        thread::spawn(move || {
            let served = listener
                .accept()
                .map_err(Into::into)
                .and_then(|(stream, _)| shared.serve(stream));
            // A broken stream is only QEMU ending.
            if let Err(error) = served
                && !error.is::<io::Error>()
            {
                let _ = writeln!(
                    io::stderr(),
                    "bench-disk: the modelled disk stopped: {error:#}"
                );
            }
        });
        Ok(server)
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn serve(&self, mut stream: UnixStream) -> Result<()> {
        greet(&mut stream)?;
        let epoch = Instant::now();
        let (replies, due) = mpsc::channel();
        let output = stream.try_clone()?;
        thread::spawn(move || reply_when_due(output, epoch, &due));
        loop {
            let header: [u8; 28] = take(&mut stream)?;
            let mut fields = &header[..];
            ensure!(
                u32::from_be_bytes(take(&mut fields)?) == REQUEST_MAGIC,
                "not a request"
            );
            let _flags: [u8; 2] = take(&mut fields)?;
            let command = u16::from_be_bytes(take(&mut fields)?);
            let cookie: [u8; 8] = take(&mut fields)?;
            let offset = u64::from_be_bytes(take(&mut fields)?);
            let bytes = u64::from(u32::from_be_bytes(take(&mut fields)?));
            let aligned = (offset | bytes).is_multiple_of(SECTOR_BYTES as u64);
            let fits = offset.saturating_add(bytes) <= DISK_BYTES;
            ensure!(
                aligned && fits && bytes <= MAX_PAYLOAD_BYTES,
                "a request for {bytes} bytes at {offset}"
            );

            while self.state().is_hung {
                thread::sleep(Duration::from_millis(10));
            }
            let (now, mut state) = (epoch.elapsed(), self.state());
            let payload_bytes = if command == READ { bytes as usize } else { 0 };
            let mut reply = vec![0; REPLY_HEADER_BYTES + payload_bytes];
            reply[..4].copy_from_slice(&REPLY_MAGIC.to_be_bytes());
            reply[8..REPLY_HEADER_BYTES].copy_from_slice(&cookie);
            match command {
                READ => {
                    state.store.read(offset, &mut reply[REPLY_HEADER_BYTES..]);
                    if state.fails(&reply[REPLY_HEADER_BYTES..], UNREADABLE) {
                        fail(&mut reply);
                    }
                }
                WRITE => {
                    let mut data = vec![0; bytes as usize];
                    stream.read_exact(&mut data)?;
                    match state.fails(&data, UNWRITABLE) {
                        true => fail(&mut reply),
                        false => state.store.write(offset, &data),
                    }
                }
                WRITE_ZEROES => state.store.clear(offset, bytes),
                DISCONNECT => return Ok(()),
                _ => bail!("command {command} was not offered"),
            }
            let direction = if command == READ {
                Direction::Read
            } else {
                Direction::Write
            };
            let _ = replies.send((state.model.submit(now, direction, offset, bytes), reply));
        }
    }
}

fn take<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes)?;
    Ok(bytes)
}

/// Offered no handshake flags, a client sends one option: the name of the export.
fn greet(stream: &mut UnixStream) -> Result<()> {
    stream.write_all(b"NBDMAGICIHAVEOPT\0\0")?;
    let _flags_and_magic: [u8; 12] = take(stream)?;
    let option = u32::from_be_bytes(take(stream)?);
    let name_bytes = u32::from_be_bytes(take(stream)?);
    ensure!(
        (option, name_bytes) == (OPTION_EXPORT_NAME, 0),
        "option {option} was not offered"
    );
    Ok(stream.write_all(
        &[
            &DISK_BYTES.to_be_bytes()[..],
            &EXPORT_FLAGS.to_be_bytes(),
            &[0; 124],
        ]
        .concat(),
    )?)
}

fn reply_when_due(
    mut output: UnixStream,
    epoch: Instant,
    replies: &mpsc::Receiver<(Duration, Vec<u8>)>,
) -> io::Result<()> {
    let mut waiting = BTreeMap::<(Duration, u64), Vec<u8>>::new();
    for arrival in 0.. {
        while let Some(first) = waiting
            .first_entry()
            .filter(|first| first.key().0 <= epoch.elapsed())
        {
            output.write_all(&first.remove())?;
        }
        let next = waiting.keys().next().map_or(Duration::MAX, |key| key.0);
        match replies.recv_timeout(next.saturating_sub(epoch.elapsed())) {
            Ok((due, reply)) => drop(waiting.insert((due, arrival), reply)),
            Err(mpsc::RecvTimeoutError::Timeout) => {}
            Err(mpsc::RecvTimeoutError::Disconnected) => break,
        }
    }
    Ok(())
}
