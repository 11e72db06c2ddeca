//! The files of table 5-1, and who may read and write each.

use wayside_etc::{
    Application, Directory, KeySlot,
    command::LOG_SHORT_ID,
    files::{EntryRecord, SystemFile, VehicleFile},
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rule {
    Free,
    /// A MAC under the directory's maintenance key.
    Mac,
    /// EXTERNAL AUTHENTICATE with any of the four access keys.
    AnyAccess,
    /// EXTERNAL AUTHENTICATE with one of this application's two.
    Access(Application),
    Key(KeySlot),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Shape {
    /// With its length.
    Binary(usize),
    Cyclic,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct File {
    pub(super) directory: Directory,
    /// The file id is EF and then this.
    pub(super) short_id: u8,
    pub(super) shape: Shape,
    pub(super) read: Rule,
    pub(super) write: Rule,
}

pub(super) const SYSTEM_FILE: File = File {
    directory: Directory::Master,
    ..binary(SystemFile::SHORT_ID, SystemFile::FILE_LENGTH, Rule::Mac)
};

pub(super) const FILES: [File; 15] = [
    SYSTEM_FILE,
    File { directory: Directory::Master, ..binary(0x02, 512, Rule::Mac) },
    File {
        read: Rule::AnyAccess,
        ..binary(VehicleFile::SHORT_ID, VehicleFile::FILE_LENGTH, Rule::Mac)
    },
    binary(0x02, EntryRecord::FILE_LENGTH, Rule::Access(Application::TollRoad)),
    binary(0x03, EntryRecord::FILE_LENGTH, Rule::Access(Application::Other)),
    File { shape: Shape::Cyclic, ..binary(LOG_SHORT_ID, 0, Rule::AnyAccess) },
    binary(0x05, 512, Rule::Mac),
    binary(0x06, 512, Rule::Free),
    binary(0x07, 512, Rule::Key(KeySlot::UK1_DF01)),
    binary(0x08, 512, Rule::Mac),
    binary(0x09, 128, Rule::Free),
    binary(0x0A, 128, Rule::Key(KeySlot::UK2_DF01)),
    binary(0x10, 512, Rule::Mac),
    binary(0x11, 512, Rule::Free),
    binary(0x12, 512, Rule::Key(KeySlot::UK3_DF01)),
];

/// A file of the ETC application that anyone may read.
const fn binary(short_id: u8, length: usize, write: Rule) -> File {
    let shape = Shape::Binary(length);
    File { directory: Directory::Etc, short_id, shape, read: Rule::Free, write }
}

pub(super) fn find(directory: Directory, short_id: u8) -> Option<File> {
    FILES.into_iter().find(|file| (file.directory, file.short_id) == (directory, short_id))
}

/// The standard names neither directory.
pub(super) fn name(directory: Directory) -> &'static [u8] {
    match directory {
        Directory::Master => b"1PAY.SYS.DDF01",
        Directory::Etc => b"ETC.DF01",
    }
}
