//! Using the unit's memory (3.2.5). With a password, each procedure uses its guarded command.

use std::time::Duration;

use super::{Link, Result, Transaction, Vehicle, expected};
use crate::{
    Application, List, Octets,
    memory::{
        Allocation,
        Command::{self, *},
        Data, GuardedAllocation, GuardedData, GuardedTag, Password, Resources, Tag, status,
    },
};

impl<L: Link> Vehicle<L> {
    pub async fn describe_memory(&mut self, tags: &[Tag]) -> Result<Resources> {
        expected!(self.memory(Describe(List(tags.into()))).await?, Described(it) => it)
    }

    pub async fn allocate(
        &mut self,
        allocation: Allocation,
        password: Option<Password>,
    ) -> Result<()> {
        let Allocation { tag, permission, max_memory_size, data } = allocation;
        let command = match password {
            Some(password) => AllocateGuarded(GuardedAllocation {
                tag,
                permission,
                max_memory_size,
                password,
                data,
            }),
            None => Allocate(Allocation { tag, permission, max_memory_size, data }),
        };
        expected!(self.memory(command).await?, Allocated(it) | AllocatedGuarded(it) if is_same(it, tag) => ())
    }

    pub async fn free(&mut self, tag: Tag, password: Option<Password>) -> Result<()> {
        let command =
            password.map_or(Free(tag), |password| FreeGuarded(GuardedTag { tag, password }));
        expected!(self.memory(command).await?, Freed(it) | FreedGuarded(it) if is_same(it, tag) => ())
    }

    pub async fn read(&mut self, tag: Tag, password: Option<Password>) -> Result<Octets> {
        let command =
            password.map_or(Read(tag), |password| ReadGuarded(GuardedTag { tag, password }));
        expected!(self.memory(command).await?, WasRead(it) | WasReadGuarded(it) if is_same(it.tag, tag) => it.data)
    }

    pub async fn write(
        &mut self,
        Data { tag, data }: Data,
        password: Option<Password>,
    ) -> Result<()> {
        let command = match password {
            Some(password) => WriteGuarded(GuardedData { tag, password, data }),
            None => Write(Data { tag, data }),
        };
        expected!(self.memory(command).await?, Written(it) | WrittenGuarded(it) if is_same(it, tag) => ())
    }

    /// Returns the areas that could be read.
    pub async fn read_bulk(&mut self, tags: &[Tag]) -> Result<Vec<Data>> {
        expected!(self.memory(ReadBulk(List(tags.into()))).await?, BulkRead(it) => it.0)
    }

    pub async fn read_bulk_guarded(&mut self, tags: &[GuardedTag]) -> Result<Vec<Data>> {
        expected!(self.memory(ReadBulkGuarded(List(tags.into()))).await?, BulkReadGuarded(it) => it.0)
    }

    /// Returns the tags that could be written.
    pub async fn write_bulk(&mut self, all: Vec<Data>) -> Result<Vec<Tag>> {
        expected!(self.memory(WriteBulk(List(all))).await?, BulkWritten(it) => it.0)
    }

    pub async fn write_bulk_guarded(&mut self, all: Vec<GuardedData>) -> Result<Vec<Tag>> {
        expected!(self.memory(WriteBulkGuarded(List(all))).await?, BulkWrittenGuarded(it) => it.0)
    }

    async fn memory(&mut self, command: Command) -> Result<Command> {
        self.call(
            (self.port(Application::Memory)?, Transaction::Request, status::meaning),
            command,
            Duration::ZERO,
        )
        .await
    }
}

fn is_same(one: Tag, other: Tag) -> bool {
    one.canonical() == other.canonical()
}
