//! The push client (3.4.5 and annex G).

use std::collections::{BTreeMap, VecDeque};

use super::Output;
use crate::{
    DecodeError, Octets, Port, Wire,
    push::{
        ApplicationType, Client, Command, ContentType, Head, Receipt, Replay, Segment, Timing,
        status,
    },
};

/// 3.4.5.2.3.
const REMEMBERED_IDS: usize = 128;
const CACHED_CONTENTS: usize = 8;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Content {
    pub push_id: u8,
    pub application_type: ApplicationType,
    pub content_type: ContentType,
    pub data: Octets,
    pub is_broadcast: bool,
}

/// A content that is still coming. There is one at a time, so a unit's memory is bounded by its largest.
struct Transfer {
    port: Port,
    head: Head,
    timing: Option<Timing>,
    require_cache: bool,
    last_segment: u16,
}

/// A confirmation that waits for the application.
struct Owed {
    port: Port,
    timing: Timing,
    confirmation: Command,
}

pub(super) struct PushClient {
    client: Client,
    transfer: Option<Transfer>,
    owed: BTreeMap<u8, Owed>,
    cache: VecDeque<Content>,
    heard: VecDeque<u8>,
}

type Reply = Result<Option<Command>, u8>;

impl PushClient {
    pub(super) fn new(client: Client) -> Self {
        Self {
            client,
            transfer: None,
            owed: BTreeMap::new(),
            cache: VecDeque::new(),
            heard: VecDeque::new(),
        }
    }

    pub(super) fn information(&self) -> Command {
        Command::ClientInformation(self.client.clone())
    }

    pub(super) fn disconnect(&mut self) {
        (self.transfer, self.owed) = Default::default();
    }

    pub(super) fn forget_broadcasts(&mut self) {
        self.heard.clear();
    }

    pub(super) fn lose_power(&mut self) {
        self.cache.clear();
    }

    /// A broadcast is never cached or in segments, since nobody could ask for the next.
    pub(super) fn receive_broadcast(&mut self, bytes: &[u8]) -> Option<Content> {
        let Ok(Command::Push { duplicate_check, is_segment: false, head, .. }) =
            Wire::decode(bytes)
        else {
            return None;
        };
        if duplicate_check {
            if self.heard.contains(&head.push_id) {
                return None;
            }
            if self.heard.len() == REMEMBERED_IDS {
                self.heard.pop_front();
            }
            self.heard.push_back(head.push_id);
        }
        self.admit(&head, false).and_then(|()| whole(head, true)).ok()
    }

    /// A failure is told only to a server that waits for an answer.
    pub(super) fn receive(
        &mut self,
        port: Port,
        bytes: &[u8],
        showing: &mut VecDeque<Output>,
    ) -> Option<Command> {
        let push_id = bytes.get(1).copied().unwrap_or(0);
        let (is_awaited, reply) = match Wire::decode(bytes) {
            Ok(Command::Push { require_cache, is_segment, head, .. }) => (
                is_segment,
                self.begin(
                    Transfer { port, head, timing: None, require_cache, last_segment: 1 },
                    is_segment,
                    showing,
                ),
            ),
            Ok(Command::ConfirmedPush { response_timing, require_cache, is_segment, head }) => (
                true,
                self.begin(
                    Transfer {
                        port,
                        head,
                        timing: Some(response_timing),
                        require_cache,
                        last_segment: 1,
                    },
                    is_segment,
                    showing,
                ),
            ),
            Ok(Command::NextSegment { is_last, segment }) => {
                (true, self.go_on(port, &segment, is_last, showing))
            }
            Ok(Command::RePush(replay)) => (false, self.replay(port, replay, None, showing)),
            Ok(Command::ReConfirmedPush { response_timing, replay }) => {
                (true, self.replay(port, replay, Some(response_timing), showing))
            }
            Ok(Command::PushAbort(_)) => {
                self.transfer.take_if(|it| (it.port, it.head.push_id) == (port, push_id));
                self.owed.retain(|&id, it| (it.port, id) != (port, push_id));
                return None;
            }
            Ok(_) | Err(DecodeError::Unknown("command type", _)) => (true, Err(status::UNDEFINED)),
            Err(_) => (true, Err(status::MALFORMED)),
        };
        reply.unwrap_or_else(|status| is_awaited.then(|| Command::abort(push_id, status)))
    }

    fn admit(&self, head: &Head, is_segment: bool) -> Result<(), u8> {
        if is_segment && self.client.max_contents_size <= self.client.max_push_body_size {
            return Err(status::NO_SEGMENTS);
        }
        self.client.takes(
            &head.application_type,
            &head.content_type,
            head.content_size as usize,
        )?;
        (head.data.len() <= self.client.max_push_body_size as usize)
            .then_some(())
            .ok_or(status::TOO_LARGE)
    }

    fn begin(
        &mut self,
        transfer: Transfer,
        is_segment: bool,
        showing: &mut VecDeque<Output>,
    ) -> Reply {
        self.admit(&transfer.head, is_segment)?;
        self.advance(transfer, !is_segment, showing)
    }

    fn go_on(
        &mut self,
        port: Port,
        segment: &Segment,
        is_last: bool,
        showing: &mut VecDeque<Output>,
    ) -> Reply {
        let transfer =
            self.transfer.take_if(|it| (it.port, it.head.push_id) == (port, segment.push_id));
        let mut transfer = transfer
            .filter(|it| it.last_segment.checked_add(1) == Some(segment.segment_no))
            .ok_or(status::WRONG_SEGMENT)?;
        let Client { max_push_body_size, max_contents_size, .. } = self.client;
        if segment.data.len() > max_push_body_size as usize
            || transfer.head.data.len() + segment.data.len() > max_contents_size as usize
        {
            return Err(status::TOO_LARGE);
        }
        transfer.head.data.0.extend(&*segment.data);
        transfer.last_segment = segment.segment_no;
        self.advance(transfer, is_last, showing)
    }

    fn advance(
        &mut self,
        transfer: Transfer,
        is_whole: bool,
        showing: &mut VecDeque<Output>,
    ) -> Reply {
        let push_id = transfer.head.push_id;
        if !is_whole {
            self.transfer = Some(transfer);
            return Ok(Some(Command::NextSegRequest { push_id }));
        }
        let content = whole(transfer.head, false)?;
        if transfer.require_cache {
            self.cache.retain(|it| it.push_id != push_id);
            self.cache.truncate(CACHED_CONTENTS - 1);
            self.cache.push_front(content.clone());
        }
        showing.push_back(Output::Content(content));
        Ok(self.confirm(transfer.port, push_id, transfer.timing, Command::ConfirmedPushRes))
    }

    fn replay(
        &mut self,
        port: Port,
        Replay { push_id, application_type }: Replay,
        timing: Option<Timing>,
        showing: &mut VecDeque<Output>,
    ) -> Reply {
        let cached =
            self.cache.iter().find(|it| it.push_id == push_id).ok_or(status::NOT_CACHED)?;
        self.client.takes(&application_type, &cached.content_type, cached.data.len())?;
        showing.push_back(Output::Content(Content { application_type, ..cached.clone() }));
        Ok(self.confirm(port, push_id, timing, Command::ReConfirmedPushRes))
    }

    /// Returns the confirmation if it is due at once.
    fn confirm(
        &mut self,
        port: Port,
        push_id: u8,
        timing: Option<Timing>,
        kind: fn(Receipt) -> Command,
    ) -> Option<Command> {
        let (timing, confirmation) =
            (timing?, kind(Receipt { push_id, acknowledgement: Octets::default() }));
        if timing == Timing::Received {
            return Some(confirmation);
        }
        self.owed.insert(push_id, Owed { port, timing, confirmation });
        None
    }

    pub(super) fn transferred(&mut self, content: &Content) -> Option<(Port, Vec<u8>)> {
        let is_due =
            !content.is_broadcast && self.owed.get(&content.push_id)?.timing == Timing::Transferred;
        is_due.then(|| self.finish(content.push_id, Ok(())))?
    }

    pub(super) fn finish(
        &mut self,
        push_id: u8,
        outcome: Result<(), u8>,
    ) -> Option<(Port, Vec<u8>)> {
        let Owed { port, confirmation, .. } = self.owed.remove(&push_id)?;
        Some((
            port,
            outcome
                .map_or_else(|status| Command::abort(push_id, status), |()| confirmation)
                .encode(),
        ))
    }
}

fn whole(
    Head { push_id, application_type, content_type, content_size, data }: Head,
    is_broadcast: bool,
) -> Result<Content, u8> {
    (data.len() == content_size as usize)
        .then_some(Content { push_id, application_type, content_type, data, is_broadcast })
        .ok_or(status::WRONG_SIZE)
}
