//! The unit's memory (3.2.5 and annex D).

use std::collections::BTreeMap;

use subtle::ConstantTimeEq;

use crate::{
    List, Wire,
    memory::{
        Allocation, AreaInfo, Command, Data, GuardedAllocation, Password, Permission, Resources,
        Room, Tag, status,
    },
};

#[derive(Clone, Copy, Debug)]
pub struct MemoryModel {
    pub max_command_body_size: u32,
    pub bulk_tag_num: u16,
    /// What the roadside may allocate that is not volatile, and what is. `None` lacks that option (D.2.1).
    pub room: Option<[Room; 2]>,
    pub largest_area: u32,
    pub has_passwords: bool,
}

#[derive(Clone)]
pub struct Area {
    pub permission: Permission,
    pub size: u32,
    pub password: Option<Password>,
    pub data: Vec<u8>,
}

pub struct Memory {
    /// The chip has failed, and every access with it.
    pub is_faulty: bool,
    model: MemoryModel,
    has_secure_port: bool,
    areas: BTreeMap<Tag, Area>,
}

/// Whether the roadside may use a tag that needs the secure port.
pub(super) type Reach = fn(Tag) -> bool;

type Result<T> = std::result::Result<T, u8>;

impl Memory {
    pub(super) fn new(model: MemoryModel, has_secure_port: bool) -> Self {
        Self { is_faulty: false, model, has_secure_port, areas: BTreeMap::new() }
    }

    /// The unit's own access, which nothing restricts. It is how a navigator fills the unit's tags (D.4.1).
    pub fn put(&mut self, tag: Tag, area: Area) {
        self.areas.insert(tag.canonical(), area);
    }

    pub fn get(&self, tag: Tag) -> Option<&Area> {
        self.areas.get(&tag.canonical())
    }

    /// The unit's own volatile areas are emptied, and the roadside's are gone.
    pub(super) fn lose_power(&mut self) {
        self.areas.retain(|tag, _| !tag.is_volatile() || tag.is_the_units());
        self.areas
            .iter_mut()
            .filter(|(tag, _)| tag.is_volatile())
            .for_each(|(_, area)| area.data.clear());
    }

    pub(super) fn serve(&mut self, command: Command, reach: Reach) -> Result<Command> {
        use Command::*;
        let is_guarded = matches!(
            command,
            AllocateGuarded(_)
                | FreeGuarded(_)
                | ReadGuarded(_)
                | WriteGuarded(_)
                | ReadBulkGuarded(_)
                | WriteBulkGuarded(_)
        );
        if is_guarded && !self.model.has_passwords {
            return Err(status::UNSUPPORTED);
        }
        // Its two octets of type, its security profile and a length of up to two are not the body.
        if command.encode().len().saturating_sub(5) > self.model.max_command_body_size as usize {
            return Err(status::TOO_LARGE);
        }
        match command {
            Describe(List(tags)) => Ok(Described(self.describe(&tags))),
            Allocate(it) => self.allocate(it, None).map(Allocated),
            AllocateGuarded(GuardedAllocation {
                tag,
                permission,
                max_memory_size,
                password,
                data,
            }) => self
                .allocate(Allocation { tag, permission, max_memory_size, data }, Some(password))
                .map(AllocatedGuarded),
            Free(tag) => self.free(tag, None, reach).map(Freed),
            FreeGuarded(it) => self.free(it.tag, Some(it.password), reach).map(FreedGuarded),
            Read(tag) => self.read(tag, None, reach).map(WasRead),
            ReadGuarded(it) => self.read(it.tag, Some(it.password), reach).map(WasReadGuarded),
            Write(it) => self.write(it.tag, None, &it.data, reach).map(Written),
            WriteGuarded(it) => {
                self.write(it.tag, Some(it.password), &it.data, reach).map(WrittenGuarded)
            }
            ReadBulk(List(tags)) => {
                self.read_bulk(tags.iter().map(|&tag| (tag, None)).collect(), reach).map(BulkRead)
            }
            ReadBulkGuarded(List(all)) => self
                .read_bulk(all.iter().map(|it| (it.tag, Some(it.password))).collect(), reach)
                .map(BulkReadGuarded),
            WriteBulk(List(all)) => self
                .bulk(all, status::WRITE_FAILED, |memory, it| {
                    memory.write(it.tag, None, &it.data, reach)
                })
                .map(BulkWritten),
            WriteBulkGuarded(List(all)) => self
                .bulk(all, status::WRITE_FAILED, |memory, it| {
                    memory.write(it.tag, Some(it.password), &it.data, reach)
                })
                .map(BulkWrittenGuarded),
            _ => Err(status::ILLEGAL_COMMAND),
        }
    }

    fn room(&self, is_volatile: bool) -> Room {
        let allocated = self
            .areas
            .iter()
            .filter(|(tag, _)| !tag.is_the_units() && tag.is_volatile() == is_volatile);
        allocated.fold(
            self.model.room.unwrap_or_default()[usize::from(is_volatile)],
            |room, (_, area)| Room {
                tag_count: room.tag_count.saturating_sub(1),
                bytes: room.bytes.saturating_sub(area.size),
            },
        )
    }

    fn describe(&self, tags: &[Tag]) -> Resources {
        let known = tags.iter().filter_map(|&tag| {
            let area = self.get(tag)?;
            Some(AreaInfo {
                tag,
                permission: area.permission,
                data_size: area.data.len().try_into().ok()?,
                max_memory_size: area.size,
            })
        });
        let MemoryModel { max_command_body_size, bulk_tag_num, .. } = self.model;
        Resources {
            max_command_body_size,
            non_volatile: self.room(false),
            volatile: self.room(true),
            bulk_tag_num,
            areas: List(known.collect()),
        }
    }

    fn allocate(
        &mut self,
        Allocation { tag, permission, max_memory_size: size, data }: Allocation,
        password: Option<Password>,
    ) -> Result<Tag> {
        let room = self.room(tag.is_volatile());
        first_of([
            (self.model.room.is_none(), status::UNSUPPORTED),
            (tag.is_the_units() || self.get(tag).is_some(), status::NO_SUCH_TAG),
            (permission.spf && !self.has_secure_port, status::NEEDS_SECURE_PORT),
            (size > self.model.largest_area || data.len() > size as usize, status::TOO_LARGE),
            (room.tag_count == 0 || room.bytes < size, status::NO_ROOM),
            (self.is_faulty, status::ALLOCATION_FAILED),
        ])?;
        self.put(tag, Area { permission, size, password, data: data.0 });
        Ok(tag)
    }

    /// A password where none is set is as wrong as none where one is.
    fn open(&self, tag: Tag, password: Option<Password>, reach: Reach) -> Result<&Area> {
        let area = self.get(tag).ok_or(status::NO_SUCH_TAG)?;
        let is_right = area
            .password
            .zip(password)
            .map_or(area.password.is_some() == password.is_some(), |(own, given)| {
                own.0.ct_eq(&given.0).into()
            });
        first_of([
            (area.permission.spf && !reach(tag), status::NEEDS_SECURE_PORT),
            (!is_right, status::WRONG_PASSWORD),
        ])
        .map(|()| area)
    }

    fn free(&mut self, tag: Tag, password: Option<Password>, reach: Reach) -> Result<Tag> {
        first_of([
            (self.model.room.is_none(), status::UNSUPPORTED),
            (tag.is_the_units(), status::NO_SUCH_TAG),
        ])?;
        self.open(tag, password, reach)
            .and(first_of([(self.is_faulty, status::ALLOCATION_FAILED)]))?;
        self.areas.remove(&tag.canonical());
        Ok(tag)
    }

    fn read(&self, tag: Tag, password: Option<Password>, reach: Reach) -> Result<Data> {
        let area = self.open(tag, password, reach)?;
        first_of([
            (area.permission.read_protect, status::PROTECTED),
            (self.is_faulty, status::READ_FAILED),
        ])?;
        Ok(Data { tag, data: area.data.clone().into() })
    }

    fn write(
        &mut self,
        tag: Tag,
        password: Option<Password>,
        data: &[u8],
        reach: Reach,
    ) -> Result<Tag> {
        let area = self.open(tag, password, reach)?;
        first_of([
            (area.permission.write_protect, status::PROTECTED),
            (data.len() > area.size as usize, status::TOO_LARGE),
            (self.is_faulty, status::WRITE_FAILED),
        ])?;
        self.put(tag, Area { data: data.into(), ..area.clone() });
        Ok(tag)
    }

    /// An area that would make the answer too long is left out.
    fn read_bulk(
        &mut self,
        tags: Vec<(Tag, Option<Password>)>,
        reach: Reach,
    ) -> Result<List<Data>> {
        // The list's own length takes up to two octets.
        let mut room = (self.model.max_command_body_size as usize).saturating_sub(2);
        self.bulk(tags, status::READ_FAILED, |memory, (tag, password)| {
            let data = memory.read(tag, password, reach)?;
            room = room.checked_sub(data.encode().len()).ok_or(status::TOO_LARGE)?;
            Ok(data)
        })
    }

    fn bulk<T, R>(
        &mut self,
        items: Vec<T>,
        all_failed: u8,
        mut each: impl FnMut(&mut Self, T) -> Result<R>,
    ) -> Result<List<R>> {
        first_of([(items.len() > self.model.bulk_tag_num.into(), status::TOO_MANY_TAGS)])?;
        let outcomes = Vec::from_iter(items.into_iter().map(|it| each(self, it)));
        first_of([
            (outcomes.iter().all(|it| matches!(it, Err(status::NO_SUCH_TAG))), status::NO_SUCH_TAG),
            (outcomes.iter().all(Result::is_err), all_failed),
        ])?;
        Ok(List(outcomes.into_iter().flatten().collect()))
    }
}

/// Fails with the status of the first fault that is there.
fn first_of<const N: usize>(faults: [(bool, u8); N]) -> Result<()> {
    faults.into_iter().find(|it| it.0).map_or(Ok(()), |it| Err(it.1))
}
