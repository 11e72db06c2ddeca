//! Checking a back office's certificates against a top-level key (6.2.18.3.2).

use crate::{
    BoeCertificationData, Chain, Day, EntityRole, HashingAlgorithm,
    crypto::{CryptoError, PublicKey},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ChainError {
    #[error("a certificate does not verify: {0}")]
    Signature(#[from] CryptoError),
    #[error(
        "a certificate names another signatory than the one before it, or one that may not issue it"
    )]
    Signatory,
}

impl Chain {
    /// Checks signatures and roles, and leaves the dates to [`Chain::is_valid_on`].
    pub fn verify(
        &self,
        top_level: &PublicKey,
        accepted: &[HashingAlgorithm],
    ) -> Result<&BoeCertificationData, ChainError> {
        use EntityRole::{
            IntermediateCertificationAuthority as Intermediate,
            TopLevelCertificationAuthority as TopLevel,
        };

        let first = self
            .intermediate
            .as_ref()
            .unwrap_or(&self.leaf)
            .verify(top_level.as_bytes(), accepted)?;
        let mut is_in_order = first.signatory_role == TopLevel;
        if self.intermediate.is_some() {
            let leaf = self.leaf.verify(&first.public_key, accepted)?;
            // There is only one level of intermediates (3.37).
            is_in_order &= first.entity_role == Intermediate
                && (leaf.signatory_id, leaf.signatory_role) == (first.entity_id, Intermediate)
                && !matches!(leaf.entity_role, TopLevel | Intermediate);
        }
        is_in_order.then(|| self.subject()).ok_or(ChainError::Signatory)
    }

    pub fn is_valid_on(&self, day: Day) -> bool {
        self.iter().all(|it| (it.to_be_signed.date..=it.to_be_signed.valid_thru).contains(&day))
    }

    /// The last day on which all of it is valid.
    pub fn valid_thru(&self) -> Day {
        self.iter().map(|it| it.to_be_signed.valid_thru).fold(self.subject().valid_thru, Ord::min)
    }
}
