//! Checking the codes by which OBUs commit to transactions.

use std::collections::HashMap;

use wayside_etc::{KeySlot, Tac, TacPara, crypto::codes_match};
use wayside_proto::key_management::v1::{TacVerdict, VerifyTacsRequest, VerifyTacsResponse};
use wayside_runtime::{Error, Field, Result};

use crate::key::{KeyStore, keyed_obu};

const MAX_CLAIMS: usize = 10_000;

pub(crate) async fn verify(
    keys: &KeyStore,
    request: VerifyTacsRequest,
) -> Result<VerifyTacsResponse> {
    if request.claims.len() > MAX_CLAIMS {
        return Err(Error::invalid("claims", format!("must be at most {MAX_CLAIMS}")));
    }
    // The first step of the derivation is the same for all of an issuer's OBUs.
    let masters = keys.masters(&[KeySlot::TACK_DF01]).await?.into_iter();
    let issuer_keys: HashMap<_, _> =
        masters.map(|key| ((key.issuer, key.version), key.value.for_issuer(key.issuer))).collect();

    let verdicts = request.claims.iter().map(|claim| {
        let (obu, version) = keyed_obu(claim.obu.as_ref())?;
        let claimed = Tac::try_from(claim.tac.as_slice()).field("tac")?;
        if claim.signed_data.len() != TacPara::LENGTH {
            return Err(Error::invalid(
                "signed_data",
                format!("must be {} bytes", TacPara::LENGTH),
            ));
        }
        let key = issuer_keys.get(&(obu.issuer, version));
        let verdict = match key.map(|key| key.diversify(obu.serial.0).tac(&claim.signed_data)) {
            Some(computed) if codes_match(&computed.0, &claimed.0) => TacVerdict::Genuine,
            Some(_) => TacVerdict::Wrong,
            None => TacVerdict::NoKey,
        };
        Ok(verdict.into())
    });
    Ok(VerifyTacsResponse { verdicts: verdicts.collect::<Result<_>>()? })
}
