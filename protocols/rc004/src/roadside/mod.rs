//! The roadside's procedures, each a method of [`Vehicle`]. They wait only on the caller's [`Link`].

mod broadcast;
mod card;
mod driver;
mod id;
mod memory;
mod push;

use std::{collections::BTreeMap, time::Duration};

use jiff::Timestamp;

pub use self::{
    broadcast::Carousel,
    driver::Fee,
    id::Identified,
    push::{Delivery, Item},
};
use crate::{
    Application, DecodeError, Message, Octets, Port, Versions, Wire,
    push::Client,
    secure::{self, Context, Failure, Identity, Initiator, Presence, Session},
};

/// The two transaction services of the local port protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transaction {
    OneWay,
    Request,
}

impl Transaction {
    pub fn of(is_request: bool) -> Self {
        if is_request { Self::Request } else { Self::OneWay }
    }
}

/// One vehicle's connection, as a radio unit offers it.
pub trait Link: Send {
    fn send(
        &mut self,
        port: Port,
        transaction: Transaction,
        bytes: Vec<u8>,
    ) -> impl Future<Output = Result<()>> + Send;

    /// The next thing that comes on any port. The link allows its own time for that, and `extra` beyond it.
    fn receive(&mut self, extra: Duration) -> impl Future<Output = Result<(Port, Vec<u8>)>> + Send;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the vehicle has left")]
    Gone,
    #[error("the unit does not answer")]
    Silent,
    #[error("the unit has no port for {0:?} that can be used")]
    NoPort(Application),
    #[error("the unit lacks the applications of this service, in any version")]
    NoVersion,
    #[error("the unit has no secure ports")]
    NotSecure,
    #[error("the unit refuses with status {status}: {meaning}")]
    Denied { status: u8, meaning: &'static str },
    #[error("the unit's answer cannot be read: {0}")]
    Malformed(#[from] DecodeError),
    #[error("the unit answers something else than it was asked")]
    Unexpected,
    #[error("the card {0}")]
    Card(&'static str),
    #[error(transparent)]
    Security(#[from] Failure),
}

pub type Result<T> = std::result::Result<T, Error>;

/// How many messages on other ports are passed over in one wait, so that a unit cannot keep it going.
const MOST_STRAYS: usize = 16;

pub struct Vehicle<L> {
    pub link: L,
    ports: Vec<Port>,
    /// The normal port of each application, where a version has been chosen for it.
    version: BTreeMap<Application, Port>,
    session: Option<Session>,
    /// What its push client has said of itself, on the normal and on the secure port.
    clients: [Option<Client>; 2],
}

impl<L: Link> Vehicle<L> {
    /// `ports` are those that it opened when it connected.
    pub fn new(link: L, ports: Vec<Port>) -> Self {
        Self { link, ports, version: BTreeMap::new(), session: None, clients: [None, None] }
    }

    /// Goes by the newest of a service's versions that the unit has (F.6.2).
    pub fn choose_version(&mut self, versions: &Versions) -> Result<()> {
        self.version = versions.choose(&self.ports).ok_or(Error::NoVersion)?.clone();
        Ok(())
    }

    pub fn has(&self, application: Application) -> bool {
        self.port(application).is_ok()
    }

    /// From here on, what it has only a normal port for counts as missing. A link can lie about the ports.
    pub fn forgo_normal_ports(&mut self) {
        self.ports.retain(|it| it.is_secure());
    }

    /// Authenticates both ends. From then on, an application uses its secure port if the unit has one.
    pub async fn secure(
        &mut self,
        identity: &Identity,
        context: Context,
        now: Timestamp,
    ) -> Result<Presence> {
        use secure::Command::*;
        if !self.ports.contains(&Port::SECURITY) {
            return Err(Error::NotSecure);
        }
        (self.session, self.clients[1]) = (None, None);
        let at = (Port::SECURITY, Transaction::Request, crate::id::status::meaning as fn(_) -> _);
        let Choice(choice) =
            self.call(at, Offer(Octets(Initiator::offer().encode())), Duration::ZERO).await?
        else {
            return Err(Error::Unexpected);
        };
        let (initiator, challenge) =
            Initiator::challenge(identity, Port::SECURITY, Wire::decode(&choice)?, context)?;
        let Proof(proof) =
            self.call(at, Challenge(Octets(challenge.encode())), Duration::ZERO).await?
        else {
            return Err(Error::Unexpected);
        };
        let (session, presence) = initiator.finish(&identity.root, &proof, now)?;
        self.session = Some(session);
        Ok(presence)
    }

    fn port(&self, application: Application) -> Result<Port> {
        let normal = self.version.get(&application).copied().unwrap_or(application.port());
        let choices = self.session.as_ref().map(|_| normal.secure()).into_iter().chain([normal]);
        choices.into_iter().find(|it| self.ports.contains(it)).ok_or(Error::NoPort(application))
    }

    async fn send(&mut self, port: Port, transaction: Transaction, bytes: Vec<u8>) -> Result<()> {
        let bytes = match &mut self.session {
            Some(session) if is_sealed(port) => session.seal(port, &bytes)?,
            _ => bytes,
        };
        self.link.send(port, transaction, bytes).await
    }

    /// The next message on `port`, or `None` once a push client has described itself there.
    async fn receive(&mut self, port: Port, extra: Duration) -> Result<Option<Vec<u8>>> {
        for _ in 0..MOST_STRAYS {
            let (from, bytes) = match (self.link.receive(extra).await?, &mut self.session) {
                ((from, sealed), Some(session)) if is_sealed(from) => {
                    (from, session.open(from, &sealed)?)
                }
                ((from, _), None) if is_sealed(from) => continue,
                (plain, _) => plain,
            };
            let mut bytes = Some(bytes);
            if from.application() == Some(Application::Push)
                && let Some(Ok(crate::push::Command::ClientInformation(client))) =
                    bytes.as_deref().map(Wire::decode)
            {
                (self.clients[usize::from(from.is_secure())], bytes) = (Some(client), None);
            }
            if from == port {
                return Ok(bytes);
            }
        }
        Err(Error::Unexpected)
    }

    async fn call<C: Wire + Send>(
        &mut self,
        (port, transaction, meaning): At,
        command: C,
        extra: Duration,
    ) -> Result<C> {
        self.send(port, transaction, Message::<C>::Command(command).encode()).await?;
        answer(
            Message::<C>::decode(&self.receive(port, extra).await?.ok_or(Error::Unexpected)?)?,
            meaning,
        )
    }
}

/// A port, its transaction service, and the meanings of its statuses.
type At = (Port, Transaction, fn(u8) -> &'static str);

fn answer<C, const IS_VERSIONED: bool>(
    message: Message<C, IS_VERSIONED>,
    meaning: fn(u8) -> &'static str,
) -> Result<C> {
    match message {
        Message::Command(command) => Ok(command),
        Message::Denial(it) => {
            Err(Error::Denied { status: it.status, meaning: meaning(it.status) })
        }
    }
}

fn is_sealed(port: Port) -> bool {
    port.is_secure() && port != Port::SECURITY
}

/// The content of the answer that is expected.
macro_rules! expected {
    ($answer:expr, $pattern:pat $(if $guard:expr)? => $content:expr) => {
        match $answer {
            $pattern $(if $guard)? => Ok($content),
            _ => Err($crate::roadside::Error::Unexpected),
        }
    };
}

use expected;
