//! What a read says, and what its signatures prove. The register has no part in this.

use wayside_eri::{
    Chain, Count, Encrypted, EntityId, GetEriDataResult, Request, Response, VehicleId,
    opened::{Form, Reading, Unproven},
    per::Per,
    transaction::GetEriData,
};

use crate::eri::trust::{Doubt, Trust};

/// The two PDUs of a read.
pub(in crate::eri) struct Exchange {
    pub(in crate::eri) challenge: Count,
    on_behalf_of: Option<EntityId>,
    result: GetEriDataResult,
}

pub(in crate::eri) enum Outcome {
    Unreadable(String),
    /// Only this authority can open it or vouch for it.
    Foreign(EntityId, Form),
    Identified(Box<Identified>),
}

pub(in crate::eri) struct Identified {
    pub(in crate::eri) reading: Reading,
    pub(in crate::eri) form: Form,
    pub(in crate::eri) challenge: Count,
    /// The one that the tag names.
    pub(in crate::eri) authority: Option<EntityId>,
    /// The authority's chain if it is proven, and `None` if it is not signed.
    pub(in crate::eri) proof: Result<Option<Chain>, Doubt>,
}

impl Identified {
    pub(in crate::eri) fn vehicle(&self) -> &VehicleId {
        self.reading.content().vehicle_id()
    }
}

impl Exchange {
    pub(in crate::eri) fn parse(request: &[u8], response: &[u8]) -> Result<Self, String> {
        let request = Request::from_per(request).and_then(|it| it.argument::<GetEriData>());
        let asked =
            request.map_err(|error| format!("the gateway's request is malformed: {error}"))?;
        let result = Response::read::<GetEriData>(response).map_err(|error| error.to_string())?;
        Ok(Self { challenge: asked.challenge, on_behalf_of: asked.on_behalf_of, result })
    }

    pub(in crate::eri) fn named_authority(&self) -> Option<EntityId> {
        self.result.registration_authority
    }

    /// What is sealed, if it may be for `us`: as the tag's authority, or as a reader in its list.
    pub(in crate::eri) fn sealed_for(&self, us: EntityId) -> Option<&Encrypted> {
        self.result
            .eri_result_data
            .sealed()
            .filter(|_| [self.named_authority(), self.on_behalf_of].contains(&Some(us)))
    }

    /// `plain` is what the sealed part deciphers to. `offered` is a chain from the tag's own authority.
    pub(in crate::eri) fn examine(
        &self,
        us: EntityId,
        plain: Option<&[u8]>,
        trust: &Trust,
        offered: Option<&Chain>,
    ) -> Outcome {
        let (secured, foreign) =
            (&self.result.eri_result_data, self.named_authority().filter(|&it| it != us));
        let form = secured.form();
        if form.enciphered && plain.is_none() {
            let closed = || Outcome::Unreadable("it does not open with any of our keys".into());
            return foreign.map_or_else(closed, |authority| Outcome::Foreign(authority, form));
        }
        let reading = match secured.open(plain.unwrap_or_default()) {
            Ok(reading) => reading,
            Err(error) => {
                return Outcome::Unreadable(format!("what was sealed is malformed: {error}"));
            }
        };
        let (challenge, signatory) =
            (self.challenge, reading.certificate().map(|it| it.signatory_id));
        let proof =
            match trust.prove(&reading, reading.content().vehicle_id(), Some(challenge), offered) {
                Err(Doubt::Unproven(Unproven::Unsigned)) if reading.answers(Some(challenge)) => {
                    Ok(None)
                }
                Err(Doubt::Unproven(Unproven::Unsigned)) => Err(Unproven::Challenge.into()),
                // Nothing signs the name outside, by which the chains were fetched.
                _ if signatory != self.named_authority() => Err(Unproven::Authority.into()),
                // It may have a newer key than we know.
                Err(
                    Doubt::Unknown(_)
                    | Doubt::Unproven(Unproven::Certificate(_) | Unproven::Authority),
                ) if offered.is_none()
                    && let Some(authority) = foreign =>
                {
                    return Outcome::Foreign(authority, form);
                }
                proof => proof.map(|chain| Some(chain.clone())),
            };
        Outcome::Identified(
            Identified { authority: self.named_authority(), reading, form, challenge, proof }
                .into(),
        )
    }
}
