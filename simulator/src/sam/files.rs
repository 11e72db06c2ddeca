//! The commands that select, read and write files.

use wayside_etc::{
    Directory,
    command::{Command, LOG_SHORT_ID, StatusWord},
    files::{RESERVED, SystemFile, VehicleFile},
};

use super::{ObeSam, Reply, expect_parameters, wrong_le};

/// Table 5-8.
const LOG_RECORDS: usize = 200;

/// A file that is written under its directory's maintenance key (table 5-1).
pub(super) struct BinaryFile {
    directory: Directory,
    short_id: u8,
    read_needs_access: bool,
    content: Vec<u8>,
}

pub(super) fn blank() -> Vec<BinaryFile> {
    let file = |directory, short_id, read_needs_access, length| BinaryFile {
        directory,
        short_id,
        read_needs_access,
        content: vec![RESERVED; length],
    };
    vec![
        file(Directory::Master, SystemFile::SHORT_ID, false, SystemFile::FILE_LENGTH),
        file(Directory::Etc, VehicleFile::SHORT_ID, true, VehicleFile::FILE_LENGTH),
    ]
}

impl ObeSam {
    /// C.8, for a directory by its file id.
    pub(super) fn select(&mut self, command: &Command) -> Reply {
        expect_parameters(command, 0, 0)?;
        self.directory = match *command.data() {
            [] => Directory::Master,
            [high, low] => Directory::from_file_id(u16::from_be_bytes([high, low]).into())
                .ok_or(StatusWord::FILE_NOT_FOUND)?,
            _ => return Err(StatusWord::WRONG_LENGTH),
        };
        self.authenticated = None;
        Ok(Vec::new())
    }

    /// C.6.
    pub(super) fn read_binary(&mut self, command: &Command) -> Reply {
        let has_access = self.has_access();
        let file = self.file(command)?;
        if file.read_needs_access && !has_access {
            return Err(StatusWord::NOT_PERMITTED);
        }
        let rest = file.tail(command.p2)?;
        let length = command.le.ok_or(StatusWord::WRONG_LENGTH)?;
        match rest.get(..length.into()) {
            Some(content) if length > 0 => Ok(content.to_vec()),
            _ => Err(wrong_le(rest.len().try_into().unwrap_or(0))),
        }
    }

    /// C.9.
    pub(super) fn update_binary(&mut self, command: &Command, challenge: &[u8]) -> Reply {
        self.file(command)?;
        if command.cla != 0x04 {
            return Err(StatusWord::NOT_PERMITTED);
        }
        let content = self.verify_mac(self.directory.maintenance_key(), command, challenge)?;
        let rest = self.file(command)?.tail(command.p2)?;
        rest.get_mut(..content.len()).ok_or(StatusWord::WRONG_LENGTH)?.copy_from_slice(content);
        Ok(Vec::new())
    }

    /// C.10, adding a record to the cyclic log.
    pub(super) fn update_record(&mut self, command: &Command) -> Reply {
        if self.directory != Directory::Etc || command.p2 >> 3 != LOG_SHORT_ID {
            return Err(StatusWord::FILE_NOT_FOUND);
        }
        expect_parameters(command, 0, LOG_SHORT_ID << 3 | 0b011)?;
        if !self.has_access() {
            return Err(StatusWord::NOT_PERMITTED);
        }
        self.log.push_front(command.data().try_into().map_err(|_| StatusWord::WRONG_LENGTH)?);
        self.log.truncate(LOG_RECORDS);
        Ok(Vec::new())
    }

    /// The file that P1 names by its short id.
    fn file(&mut self, command: &Command) -> Result<&mut BinaryFile, StatusWord> {
        let short_id = match command.p1 {
            0x00..=0x7F => return Err(StatusWord::NO_CURRENT_FILE),
            0x80..=0x9F => command.p1 & 0x1F,
            _ => return Err(StatusWord::WRONG_PARAMETERS),
        };
        let wanted = (self.directory, short_id);
        let found = self.files.iter_mut().find(|file| (file.directory, file.short_id) == wanted);
        found.ok_or(StatusWord::FILE_NOT_FOUND)
    }
}

impl BinaryFile {
    fn tail(&mut self, offset: u8) -> Result<&mut [u8], StatusWord> {
        let rest = self.content.get_mut(offset.into()..).filter(|rest| !rest.is_empty());
        rest.ok_or(StatusWord::WRONG_OFFSET)
    }
}
