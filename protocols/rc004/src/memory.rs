//! Memory access (3.2): areas of the unit's memory, each known by a tag. `Guarded` means with a password.

use crate::{
    List, Octets,
    command::statuses,
    wire::{Body, choice, flags, identifier, sequence},
};

choice! {
    pub enum Command in Body {
        [1, 0] "resourceInfoRequest" Describe(List<Tag>),
        [1, 1] "memoryAllocRequest" Allocate(Allocation),
        [1, 2] "memoryFreeRequest" Free(Tag),
        [1, 3] "readRequest" Read(Tag),
        [1, 4] "writeRequest" Write(Data),
        [1, 5] "readBulkRequest" ReadBulk(List<Tag>),
        [1, 6] "writeBulkRequest" WriteBulk(List<Data>),
        [1, 65] "memoryAllocRequestWithCredence" AllocateGuarded(GuardedAllocation),
        [1, 66] "memoryFreeRequestWithCredence" FreeGuarded(GuardedTag),
        [1, 67] "readRequestWithCredence" ReadGuarded(GuardedTag),
        [1, 68] "writeRequestWithCredence" WriteGuarded(GuardedData),
        [1, 69] "readBulkRequestWithCredence" ReadBulkGuarded(List<GuardedTag>),
        [1, 70] "writeBulkRequestWithCredence" WriteBulkGuarded(List<GuardedData>),
        [1, 128] "resourceInfoResponse" Described(Resources),
        [1, 129] "memoryAllocResponse" Allocated(Tag),
        [1, 130] "memoryFreeResponse" Freed(Tag),
        [1, 131] "readResponse" WasRead(Data),
        [1, 132] "writeResponse" Written(Tag),
        [1, 133] "readBulkResponse" BulkRead(List<Data>),
        [1, 134] "writeBulkResponse" BulkWritten(List<Tag>),
        [1, 193] "memoryAllocResponseWithCredence" AllocatedGuarded(Tag),
        [1, 194] "memoryFreeResponseWithCredence" FreedGuarded(Tag),
        [1, 195] "readResponseWithCredence" WasReadGuarded(Data),
        [1, 196] "writeResponseWithCredence" WrittenGuarded(Tag),
        [1, 197] "readBulkResponseWithCredence" BulkReadGuarded(List<Data>),
        [1, 198] "writeBulkResponseWithCredence" BulkWrittenGuarded(List<Tag>),
    }
}

identifier! {
    /// Table D1-1.
    pub struct Tag([u8; 8]);

    pub struct Password([u8; 8]);
}

impl Tag {
    /// What it holds is lost when the power goes.
    pub fn is_volatile(self) -> bool {
        self.0[0] & 0x80 != 0
    }

    /// The unit has made it, and the roadside can neither allocate nor free it.
    pub fn is_the_units(self) -> bool {
        self.0[0] & 0x40 != 0
    }

    /// Without the reserved bits, which both ends ignore (D.1).
    pub fn canonical(mut self) -> Self {
        self.0[0] &= 0xC0;
        self
    }
}

flags! {
    pub struct Permission: u8 {
        /// Only the secure port reaches it.
        spf = 4,
        write_protect = 2,
        read_protect = 1,
    }
}

sequence! {
    pub struct Resources {
        pub max_command_body_size: u32,
        pub non_volatile: Room,
        pub volatile: Room,
        /// The most tags in one bulk command.
        pub bulk_tag_num: u16,
        pub areas: List<AreaInfo>,
    }

    /// What the roadside can still allocate.
    #[derive(Copy, Default)]
    pub struct Room {
        pub tag_count: u16,
        pub bytes: u32,
    }

    pub struct AreaInfo {
        pub tag: Tag,
        pub permission: Permission,
        pub data_size: u32,
        pub max_memory_size: u32,
    }

    pub struct Allocation {
        pub tag: Tag,
        pub permission: Permission,
        pub max_memory_size: u32,
        pub data: Octets,
    }

    pub struct GuardedAllocation {
        pub tag: Tag,
        pub permission: Permission,
        pub max_memory_size: u32,
        pub password: Password,
        pub data: Octets,
    }

    pub struct Data {
        pub tag: Tag,
        pub data: Octets,
    }

    pub struct GuardedTag {
        pub tag: Tag,
        pub password: Password,
    }

    pub struct GuardedData {
        pub tag: Tag,
        pub password: Password,
        pub data: Octets,
    }
}

statuses! {
    READ_FAILED = 1 "reading has failed",
    WRITE_FAILED = 2 "writing has failed",
    ALLOCATION_FAILED = 3 "allocating or freeing has failed",
    WRONG_VERSION = 4 "the version is not the unit's",
    NO_ROOM = 5 "the unit has no room",
    NO_SUCH_TAG = 6 "the tag is unknown, or cannot be used for this",
    TOO_MANY_TAGS = 7 "there are too many tags for one command",
    PROTECTED = 8 "the area's protection forbids it",
    TOO_LARGE = 9 "the size is beyond the area's or the unit's",
    WRONG_PASSWORD = 10 "the password is wrong",
    NEEDS_SECURE_PORT = 11 "the area needs the secure port",
    UNSUPPORTED = 12 "the unit lacks this option",
    ILLEGAL_COMMAND = 16 "the command is illegal",
    INTERNAL = 255 "the unit has failed",
}
