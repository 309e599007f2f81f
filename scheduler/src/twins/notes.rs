//! What a node's processes have seen: the servers that answered, and the bytes of each slot.

use std::{collections::BTreeMap, fmt};

use super::{Server, Step, TRIALS};

const HEADING: &str = "ibis-twins 1";
/// Further servers are never waited for.
const MOST_SERVERS: usize = 4096;
/// Ten minutes. A reader of large blocks takes that long to come round to a server again.
const SERVER_ROUNDS: u64 = 24;
/// Two of the longest pauses between trials.
const KEPT_ROUNDS: u64 = 260;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Sample {
    bytes: u64,
    processes: u64,
}

impl Sample {
    pub fn of_one(bytes: u64) -> Self {
        Self {
            bytes,
            processes: 1,
        }
    }
}

#[derive(Debug, Default, PartialEq)]
pub(super) struct Round {
    pub is_trial: bool,
    samples: [Sample; TRIALS.len()],
}

impl Round {
    /// Each slot's bytes for one process, since tasks come and go. `None` if a slot had no reader.
    pub fn scores(&self) -> Option<[f64; TRIALS.len()]> {
        let mut slots = self.samples.iter().zip(TRIALS);
        let is_whole = slots.all(|(it, step)| it.processes > 0 || step == Step::Fill);
        is_whole.then(|| {
            self.samples
                .map(|it| it.bytes as f64 / it.processes.max(1) as f64)
        })
    }
}

#[derive(Debug, Default, PartialEq)]
pub(super) struct Notes {
    /// Sorted.
    roster: Vec<Server>,
    /// The round in which each of those last answered.
    heard_in: Vec<u64>,
    pub rounds: BTreeMap<u64, Round>,
}

impl Notes {
    pub fn roster(&self) -> &[Server] {
        &self.roster
    }

    pub fn has_baseline(&self, round: u64) -> bool {
        (self.rounds.get(&round)).is_some_and(|it| it.samples[0].processes > 0)
    }

    /// Returns whether that is news.
    pub fn meet(&mut self, server: Server, round: u64) -> bool {
        match self.roster.binary_search(&server) {
            Ok(place) if self.heard_in[place] < round => self.heard_in[place] = round,
            Err(place) if self.roster.len() < MOST_SERVERS => {
                self.roster.insert(place, server);
                self.heard_in.insert(place, round);
            }
            _ => return false,
        }
        true
    }

    pub fn record(&mut self, round: u64, place: usize, is_trial: bool, sample: Sample) {
        let round = self.rounds.entry(round).or_default();
        round.is_trial |= is_trial;
        let sum = &mut round.samples[place];
        sum.bytes = sum.bytes.saturating_add(sample.bytes);
        sum.processes = sum.processes.saturating_add(sample.processes);
    }

    pub fn add(&mut self, news: Self) {
        for (server, round) in news.roster.into_iter().zip(news.heard_in) {
            self.meet(server, round);
        }
        for (number, round) in news.rounds {
            for (place, sample) in round.samples.into_iter().enumerate() {
                self.record(number, place, round.is_trial, sample);
            }
        }
    }

    /// Drops what is old in round `now`, and what lies ahead because the clock was set back.
    pub fn forget(&mut self, now: u64) {
        let within = |rounds, round| (now.saturating_sub(rounds)..=now + 1).contains(&round);
        self.rounds.retain(|&round, _| within(KEPT_ROUNDS, round));
        let servers = self.roster.iter().zip(&self.heard_in);
        (self.roster, self.heard_in) = servers
            .filter(|(_, round)| within(SERVER_ROUNDS, **round))
            .map(|(server, round)| (*server, *round))
            .unzip();
    }

    /// `None` unless all of it is as [`fmt::Display`] writes it.
    pub fn parse(text: &str) -> Option<Self> {
        let mut notes = Self::default();
        let body = text.strip_prefix(HEADING)?.strip_prefix('\n')?;
        for line in body.strip_suffix("end\n")?.lines() {
            let (word, rest) = line.split_once(' ')?;
            let numbers = rest.split(' ').map(|it| it.parse().ok());
            match (word, &*numbers.collect::<Option<Vec<u64>>>()?) {
                ("server", &[server, round]) => _ = notes.meet(Server(server), round),
                ("trial" | "round", [round, sums @ ..]) if sums.len() == 2 * TRIALS.len() => {
                    for (place, sum) in sums.chunks(2).enumerate() {
                        let (bytes, processes) = (sum[0], sum[1]);
                        notes.record(*round, place, word == "trial", Sample { bytes, processes });
                    }
                }
                _ => return None,
            }
        }
        Some(notes)
    }
}

impl fmt::Display for Notes {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{HEADING}")?;
        for (server, round) in self.roster.iter().zip(&self.heard_in) {
            writeln!(out, "server {} {round}", server.0)?;
        }
        for (number, round) in &self.rounds {
            let word = if round.is_trial { "trial" } else { "round" };
            write!(out, "{word} {number}")?;
            for sample in round.samples {
                write!(out, " {} {}", sample.bytes, sample.processes)?;
            }
            writeln!(out)?;
        }
        writeln!(out, "end")
    }
}
