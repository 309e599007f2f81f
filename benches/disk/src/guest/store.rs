//! A disk's contents, in memory. The loads move zeros, so only metadata takes room, and the host's
//! own disk adds no noise.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};

pub const SECTOR_BYTES: usize = 512;
const SECTOR: u64 = SECTOR_BYTES as u64;
const RECORD_BYTES: usize = 8 + SECTOR_BYTES;

/// The sectors that are not all zeros, by offset. Offsets and lengths are whole sectors.
#[derive(Debug, Default, PartialEq)]
pub struct Store(BTreeMap<u64, Box<[u8]>>);

impl Store {
    /// `zeros` has to hold nothing else.
    pub fn read(&self, offset: u64, zeros: &mut [u8]) {
        for (at, sector) in self.0.range(offset..offset + zeros.len() as u64) {
            zeros[(at - offset) as usize..][..SECTOR_BYTES].copy_from_slice(sector);
        }
    }

    pub fn clear(&mut self, offset: u64, bytes: u64) {
        while let Some((&at, _)) = self.0.range(offset..offset + bytes).next() {
            self.0.remove(&at);
        }
    }

    pub fn write(&mut self, offset: u64, data: &[u8]) {
        self.clear(offset, data.len() as u64);
        for (index, sector) in (0..).zip(data.chunks_exact(SECTOR_BYTES)) {
            if sector != [0; SECTOR_BYTES] {
                self.0.insert(offset + index * SECTOR, sector.into());
            }
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let records = self
            .0
            .iter()
            .map(|(at, sector)| [&at.to_le_bytes()[..], sector].concat());
        records.collect::<Vec<_>>().concat()
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        ensure!(bytes.len().is_multiple_of(RECORD_BYTES), "it is cut short");
        let records = bytes
            .chunks(RECORD_BYTES)
            .filter_map(<[u8]>::split_first_chunk);
        Ok(Self(
            records
                .map(|(at, sector)| (u64::from_le_bytes(*at), sector.into()))
                .collect(),
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn zeros_overwrite_data_and_take_no_room() {
        let mut store = Store::default();
        store.write(512, &[7; 1536]);
        store.write(1024, &[0; 512]);
        assert_eq!(store.0.len(), 2);
        let mut data = [0; 2048];
        Store::from_bytes(&store.to_bytes())
            .unwrap()
            .read(0, &mut data);
        assert_eq!(data[..], [[0; 512], [7; 512], [0; 512], [7; 512]].concat());
    }
}
