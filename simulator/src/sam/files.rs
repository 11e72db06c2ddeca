//! The commands that select, read and write files.

use wayside_etc::{
    Directory, KeySlot,
    command::{Command, LOG_RECORD_LENGTH, StatusWord},
    files::SystemFile,
};

use super::{
    ObeSam, Reply, expect_parameters,
    layout::{self, File, Rule, SYSTEM_FILE, Shape},
    wrong_le,
};

/// Table 5-8.
const LOG_RECORDS: usize = 200;
const CLA_WITH_MAC: u8 = 0x04;

impl ObeSam {
    /// C.1.
    pub(super) fn decrease_counter(&mut self, command: &Command) -> Reply {
        expect_parameters(command, 0, 0)?;
        if !command.data().is_empty() || command.le != Some(1) {
            return Err(StatusWord::WRONG_LENGTH);
        }
        let offset = usize::from(SystemFile::CONTRACT_LENGTH);
        let state = self.content(SYSTEM_FILE)[offset];
        let left = (state & 0x0F).checked_sub(1).ok_or(StatusWord::CONDITIONS_NOT_MET)?;
        self.write(SYSTEM_FILE, offset, &[state - 1])?;
        Ok(vec![left])
    }

    /// C.8.
    pub(super) fn select(&mut self, command: &Command) -> Reply {
        let directories = [Directory::Master, Directory::Etc];
        let directory = match (command.p1, command.p2, command.data()) {
            (0, 0, []) => Some(Directory::Master),
            (0, 0, &[0xEF, short_id]) => {
                let file = layout::find(self.session.directory, short_id);
                self.make_current(file.ok_or(StatusWord::FILE_NOT_FOUND)?);
                return Ok(Vec::new());
            }
            (0, 0, &[high, low]) => Directory::from_file_id(u16::from_be_bytes([high, low]).into()),
            (4, 0 | 2, name) if (5..=16).contains(&name.len()) => {
                // "Next" looks past the current directory.
                let passed = if command.p2 == 2 { self.session.directory as u16 } else { 0 };
                let found =
                    |it: &Directory| *it as u16 > passed && layout::name(*it).starts_with(name);
                directories.into_iter().find(found)
            }
            (0, 0, _) | (4, 0 | 2, _) => return Err(StatusWord::LENGTH_MISFITS_PARAMETERS),
            _ => return Err(StatusWord::WRONG_PARAMETERS),
        };
        let directory = directory.ok_or(StatusWord::FILE_NOT_FOUND)?;
        self.session = super::Session::at(directory);
        Ok(tlv(0x6F, &[tlv(0x84, layout::name(directory)), tlv(0xA5, &[])].concat()))
    }

    /// C.6.
    pub(super) fn read_binary(&mut self, command: &Command, challenge: &[u8]) -> Reply {
        let (file, offset) = self.binary_file(command)?;
        self.admit_read(file, command, challenge)?;
        let rest = self.content(file).get(offset..).filter(|rest| !rest.is_empty());
        let rest = rest.ok_or(StatusWord::WRONG_OFFSET)?;
        let length = match command.le.ok_or(StatusWord::WRONG_LENGTH)? {
            0 => 256,
            length => length.into(),
        };
        rest.get(..length).map(<[u8]>::to_vec).ok_or_else(|| wrong_le(rest.len()))
    }

    /// C.9.
    pub(super) fn update_binary(&mut self, command: &Command, challenge: &[u8]) -> Reply {
        let (file, offset) = self.binary_file(command)?;
        let content = self.admit(file.write, command, challenge)?;
        if content.is_empty() {
            return Err(StatusWord::WRONG_LENGTH);
        }
        self.write(file, offset, content).map(|()| Vec::new())
    }

    /// C.7. The newest record is number 1, and number 0 is the current one.
    pub(super) fn read_record(&mut self, command: &Command, challenge: &[u8]) -> Reply {
        if command.p2 & 0b111 != 0b100 {
            return Err(StatusWord::WRONG_PARAMETERS);
        }
        let file = self.record_file(command)?;
        self.admit_read(file, command, challenge)?;
        let record = self.log.get(self.record_index(command.p1));
        let record = record.ok_or(StatusWord::RECORD_NOT_FOUND)?;
        match command.le.ok_or(StatusWord::WRONG_LENGTH)? {
            LOG_RECORD_LENGTH => Ok(record.clone()),
            _ => Err(wrong_le(record.len())),
        }
    }

    /// C.10. In a cyclic file, writing the "previous" record adds one.
    pub(super) fn update_record(&mut self, command: &Command, challenge: &[u8]) -> Reply {
        let mode = command.p2 & 0b111;
        if mode > 0b100 || (mode != 0b100 && command.p1 != 0) {
            return Err(StatusWord::WRONG_PARAMETERS);
        }
        let file = self.record_file(command)?;
        let record = self.admit(file.write, command, challenge)?.to_vec();
        if record.len() != usize::from(LOG_RECORD_LENGTH) {
            return Err(StatusWord::WRONG_LENGTH);
        }
        self.require_memory()?;
        let index = match mode {
            0b000 => 0,
            0b001 => self.log.len().saturating_sub(1),
            0b010 => self.session.record + 1,
            0b011 => {
                self.log.push_front(Vec::new());
                self.log.truncate(LOG_RECORDS);
                0
            }
            _ => self.record_index(command.p1),
        };
        *self.log.get_mut(index).ok_or(StatusWord::RECORD_NOT_FOUND)? = record;
        self.session.record = index;
        Ok(Vec::new())
    }

    /// Writes all of `bytes` or none, without asking who may.
    pub(super) fn write(
        &mut self,
        file: File,
        offset: usize,
        bytes: &[u8],
    ) -> Result<(), StatusWord> {
        self.require_memory()?;
        let rest = self.content(file).get_mut(offset..).filter(|rest| !rest.is_empty());
        let place = rest.ok_or(StatusWord::WRONG_OFFSET)?.get_mut(..bytes.len());
        place.ok_or(StatusWord::WRONG_LENGTH)?.copy_from_slice(bytes);
        Ok(())
    }

    pub(super) fn satisfies(&self, rule: Rule) -> bool {
        let mut proven = self.session.authenticated.iter().copied();
        match rule {
            Rule::Free => true,
            Rule::Mac => false,
            Rule::AnyAccess => proven.any(KeySlot::is_access),
            Rule::Access(application) => proven.any(|slot| slot.opens(application)),
            Rule::Key(needed) => proven.any(|slot| slot == needed),
        }
    }

    /// The command's data without its MAC. A MAC is checked even where none is needed.
    fn admit<'a>(
        &mut self,
        rule: Rule,
        command: &'a Command,
        challenge: &[u8],
    ) -> Result<&'a [u8], StatusWord> {
        let has_mac = command.cla == CLA_WITH_MAC;
        if !(self.satisfies(rule) || (has_mac && rule == Rule::Mac)) {
            return Err(StatusWord::NOT_PERMITTED);
        }
        if has_mac {
            return self.verify_mac(self.session.directory.maintenance_key(), command, challenge);
        }
        Ok(command.data())
    }

    fn admit_read(
        &mut self,
        file: File,
        command: &Command,
        challenge: &[u8],
    ) -> Result<(), StatusWord> {
        let data = self.admit(file.read, command, challenge)?;
        data.is_empty().then_some(()).ok_or(StatusWord::WRONG_LENGTH)
    }

    /// The file and offset that P1 and P2 name.
    fn binary_file(&mut self, command: &Command) -> Result<(File, usize), StatusWord> {
        let (short_id, high) = match command.p1 {
            high @ 0x00..=0x7F => (0, high),
            0x80..=0x9F => (command.p1 & 0x1F, 0),
            _ => return Err(StatusWord::WRONG_PARAMETERS),
        };
        match self.file(short_id)? {
            File { shape: Shape::Cyclic, .. } => Err(StatusWord::WRONG_FILE_TYPE),
            file => Ok((file, u16::from_be_bytes([high, command.p2]).into())),
        }
    }

    fn record_file(&mut self, command: &Command) -> Result<File, StatusWord> {
        let file = self.file(command.p2 >> 3)?;
        (file.shape == Shape::Cyclic).then_some(file).ok_or(StatusWord::WRONG_FILE_TYPE)
    }

    /// Short id 0 is the current file. Any other becomes the current one.
    fn file(&mut self, short_id: u8) -> Result<File, StatusWord> {
        if short_id != 0 {
            let file = layout::find(self.session.directory, short_id);
            self.make_current(file.ok_or(StatusWord::FILE_NOT_FOUND)?);
        }
        self.session.file.ok_or(StatusWord::NO_CURRENT_FILE)
    }

    fn make_current(&mut self, file: File) {
        if self.session.file.replace(file) != Some(file) {
            self.session.record = 0;
        }
    }

    fn record_index(&self, number: u8) -> usize {
        usize::from(number).checked_sub(1).unwrap_or(self.session.record)
    }

    fn content(&mut self, file: File) -> &mut [u8] {
        let length = if let Shape::Binary(length) = file.shape { length } else { 0 };
        let blank = || vec![wayside_etc::files::RESERVED; length];
        self.contents.entry((file.directory, file.short_id)).or_insert_with(blank)
    }
}

/// For a value of less than 128 bytes.
fn tlv(tag: u8, value: &[u8]) -> Vec<u8> {
    [&[tag, value.len().to_le_bytes()[0]], value].concat()
}
