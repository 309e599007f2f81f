//! Text whose word counts are known.

use anyhow::Result;

use crate::Cluster;

const WORDS_IN_A_LINE: u64 = 10;
/// Each word has a space or a newline after it.
const WORD_BYTES: u64 = 32;

/// Files in which each of [`Words::DISTINCT`] words comes equally often.
#[derive(Debug, Clone, Copy)]
pub struct Words {
    files: u64,
    /// Of each word in each file.
    repeats: u64,
}

impl Words {
    /// How many different words there are.
    pub const DISTINCT: u64 = 1000;

    /// That many files, each of about `file_bytes`.
    pub fn new(files: u64, file_bytes: u64) -> Self {
        let repeats = file_bytes.div_ceil(Self::DISTINCT * WORD_BYTES);
        Self { files, repeats }
    }

    /// How often each word comes in all.
    pub fn count_of_each(self) -> u64 {
        self.files * self.repeats
    }

    /// The size of all the files.
    pub fn total_bytes(self) -> u64 {
        self.count_of_each() * Self::DISTINCT * WORD_BYTES
    }

    /// Writes the files to `dir` in HDFS.
    pub fn write(self, cluster: &Cluster, dir: &str) -> Result<()> {
        let word = |index: u64| {
            let ends_line = (index + 1).is_multiple_of(WORDS_IN_A_LINE);
            // A prime step visits every word once, out of order.
            let number = index * 7919 % Self::DISTINCT;
            format!("{number:w<31}{}", if ends_line { '\n' } else { ' ' })
        };
        let vocabulary: String = (0..Self::DISTINCT).map(word).collect();
        let text = vocabulary.repeat(self.repeats as usize);
        (0..self.files)
            .try_for_each(|file| cluster.write_file(&format!("{dir}/{file}"), text.as_bytes()))
    }
}
