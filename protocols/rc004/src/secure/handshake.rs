//! The four messages by which the two ends authenticate each other and agree on keys.

use aws_lc_rs::{
    agreement::{self, ECDH_P256, EphemeralPrivateKey, UnparsedPublicKey},
    rand::SystemRandom,
};
use jiff::Timestamp;

use super::{Credential, Failure, Identity, PublicKey, Role, Session, Signature, Terms};
use crate::{
    Port, Short, Wire,
    wire::{identifier, sequence},
};

/// P-256, SHA-256, HKDF and AES-256-GCM.
pub const SUITE: u8 = 1;

identifier! {
    /// What the roadside wants the unit's signature to cover, such as a digest of a site and a time.
    #[derive(Default)]
    pub struct Context([u8; 32]);
}

sequence! {
    /// The roadside's first message.
    pub struct Offer {
        pub suites: Short<u8>,
    }

    /// The unit's answer.
    pub struct Choice {
        pub suite: u8,
        pub ephemeral_key: PublicKey,
    }

    /// All that has been said before the signatures, which both cover it.
    pub struct Hello {
        /// Where the handshake takes place, so that one cannot pass for another.
        pub port: u16,
        pub offer: Offer,
        pub choice: Choice,
        pub ephemeral_key: PublicKey,
        pub context: Context,
        pub roadside: Credential,
    }

    /// The roadside's second message.
    pub struct Challenge {
        pub ephemeral_key: PublicKey,
        pub context: Context,
        pub credential: Credential,
        pub signature: Signature,
    }

    /// The unit's last message, inside its seal.
    pub struct Proof {
        pub credential: Credential,
        pub signature: Signature,
    }

    /// Shows to anybody who has the scheme's public key that a unit has answered this roadside, in this context.
    pub struct Presence {
        pub hello: Hello,
        pub unit: Credential,
        pub signature: Signature,
    }
}

impl Hello {
    fn signed_by(&self, end: &str) -> Vec<u8> {
        [format!("wayside rc004 1 {end}").as_bytes(), &self.encode()].concat()
    }
}

impl Presence {
    /// Returns the unit's terms.
    pub fn check(&self, root: &PublicKey, time: Timestamp) -> Result<&Terms, Failure> {
        self.unit.check(root, &[Role::Unit], time)?;
        self.unit
            .terms
            .public_key
            .verify(&self.hello.signed_by("unit"), &self.signature)
            .map(|()| &self.unit.terms)
    }
}

fn ephemeral() -> Result<(EphemeralPrivateKey, PublicKey), Failure> {
    let private = EphemeralPrivateKey::generate(&ECDH_P256, &SystemRandom::new())?;
    let public = PublicKey::decode(private.compute_public_key()?.as_ref())?;
    Ok((private, public))
}

fn agree(
    own: EphemeralPrivateKey,
    other: &PublicKey,
    hello: &Hello,
    is_unit: bool,
) -> Result<Session, Failure> {
    let other = UnparsedPublicKey::new(&ECDH_P256, other.0);
    agreement::agree_ephemeral(own, other, Failure::Malformed, |secret| {
        Session::new(secret, &hello.encode(), is_unit)
    })
}

/// The roadside, between its second message and the unit's proof.
pub struct Initiator {
    hello: Hello,
    session: Session,
}

impl Initiator {
    pub fn offer() -> Offer {
        Offer { suites: Short::of([SUITE]) }
    }

    pub fn challenge(
        identity: &Identity,
        port: Port,
        choice: Choice,
        context: Context,
    ) -> Result<(Self, Challenge), Failure> {
        if choice.suite != SUITE {
            return Err(Failure::NoSuite);
        }
        let ((own, ephemeral_key), credential) = (ephemeral()?, identity.credential.clone());
        let hello = Hello {
            port: port.0,
            offer: Self::offer(),
            choice,
            ephemeral_key,
            context,
            roadside: credential.clone(),
        };
        let (session, signature) = (
            agree(own, &hello.choice.ephemeral_key, &hello, false)?,
            identity.key.sign(&hello.signed_by("roadside"))?,
        );
        Ok((Self { hello, session }, Challenge { ephemeral_key, context, credential, signature }))
    }

    pub fn finish(
        mut self,
        root: &PublicKey,
        sealed: &[u8],
        now: Timestamp,
    ) -> Result<(Session, Presence), Failure> {
        let Proof { credential, signature } =
            Wire::decode(&self.session.open(Port::SECURITY, sealed)?)?;
        let presence = Presence { hello: self.hello, unit: credential, signature };
        presence.check(root, now)?;
        Ok((self.session, presence))
    }
}

/// The unit, between its choice and the roadside's challenge.
pub struct Responder {
    offer: Offer,
    choice: Choice,
    own: EphemeralPrivateKey,
}

impl Responder {
    pub fn choose(offer: Offer) -> Result<(Self, Choice), Failure> {
        if !offer.suites.contains(&SUITE) {
            return Err(Failure::NoSuite);
        }
        let (own, ephemeral_key) = ephemeral()?;
        let choice = Choice { suite: SUITE, ephemeral_key };
        Ok((Self { offer, choice: choice.clone(), own }, choice))
    }

    /// Returns the session, the roadside's terms, and the sealed proof to send.
    pub fn prove(
        self,
        identity: &Identity,
        port: Port,
        it: Challenge,
        now: Timestamp,
    ) -> Result<(Session, Terms, Vec<u8>), Failure> {
        it.credential.check(
            &identity.root,
            &[Role::Roadside, Role::Maintainer, Role::Beacon],
            now,
        )?;
        let (
            Self { offer, choice, own },
            Challenge { ephemeral_key, context, credential, signature },
        ) = (self, it);
        let hello =
            Hello { port: port.0, offer, choice, ephemeral_key, context, roadside: credential };
        hello.roadside.terms.public_key.verify(&hello.signed_by("roadside"), &signature)?;
        let mut session = agree(own, &ephemeral_key, &hello, true)?;
        let proof = Proof {
            credential: identity.credential.clone(),
            signature: identity.key.sign(&hello.signed_by("unit"))?,
        };
        let sealed = session.seal(Port::SECURITY, &proof.encode())?;
        Ok((session, hello.roadside.terms, sealed))
    }
}
