//! The unit's side of one handshake, and the session that comes of it.

use jiff::Timestamp;

use crate::{
    Octets, Port, Wire,
    secure::{Failure, Identity, Responder, Session, Terms},
};

#[derive(Default)]
pub(super) enum Guard {
    #[default]
    Closed,
    Chosen(Responder),
    Open(Box<Session>, Terms),
}

impl Guard {
    /// Any session ends here, and so does the handshake at any failure.
    pub(super) fn choose(&mut self, offer: &[u8]) -> Result<Octets, u8> {
        *self = Self::Closed;
        let (responder, choice) = Wire::decode(offer)
            .map_err(Failure::from)
            .and_then(Responder::choose)
            .map_err(Failure::status)?;
        *self = Self::Chosen(responder);
        Ok(choice.encode().into())
    }

    pub(super) fn prove(
        &mut self,
        identity: &Identity,
        port: Port,
        challenge: &[u8],
        now: Timestamp,
    ) -> Result<Octets, u8> {
        let (Self::Chosen(responder), Ok(challenge)) =
            (std::mem::take(self), Wire::decode(challenge))
        else {
            return Err(Failure::Malformed.status());
        };
        let (session, peer, proof) =
            responder.prove(identity, port, challenge, now).map_err(Failure::status)?;
        *self = Self::Open(session.into(), peer);
        Ok(proof.into())
    }

    pub(super) fn peer(&self) -> Option<&Terms> {
        if let Self::Open(_, peer) = self { Some(peer) } else { None }
    }

    pub(super) fn open(&mut self, port: Port, sealed: &[u8]) -> Option<Vec<u8>> {
        if let Self::Open(session, _) = self { session.open(port, sealed).ok() } else { None }
    }

    pub(super) fn seal(&mut self, port: Port, plain: &[u8]) -> Option<Vec<u8>> {
        if let Self::Open(session, _) = self { session.seal(port, plain).ok() } else { None }
    }
}
