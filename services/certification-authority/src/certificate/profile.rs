//! What a certificate says. Nothing but the key is taken from a request.

use std::time::Duration;

use jiff::Timestamp;
use rcgen::{
    BasicConstraints, CertificateParams, CertificateSigningRequestParams, DistinguishedName,
    DnType, ExtendedKeyUsagePurpose, IsCa, KeyUsagePurpose, PKCS_ECDSA_P256_SHA256, PublicKey,
    PublicKeyData, SanType,
};
use time::OffsetDateTime;
use wayside_runtime::{Error, Field, Identity, Result};

const ROOT_LIFETIME: Duration = Duration::from_hours(24 * 365 * 20);
/// Validity starts this early, or a tenth of the lifetime, for peers whose clocks are slow.
const CLOCK_ALLOWANCE: Duration = Duration::from_hours(24);
const P256_POINT_LENGTH: usize = 65;

/// A certificate that is not signed yet.
pub(crate) struct Draft {
    pub(crate) identity: Identity,
    pub(crate) serial: [u8; 16],
    pub(crate) not_after: Timestamp,
    pub(crate) key: PublicKey,
    pub(super) params: CertificateParams,
}

impl Draft {
    pub(crate) fn new(
        identity: Identity,
        key: PublicKey,
        lifetime: Duration,
    ) -> anyhow::Result<Self> {
        let (mut params, serial) = base(&identity.to_string(), lifetime)?;
        params.is_ca = IsCa::ExplicitNoCa;
        params.use_authority_key_identifier_extension = true;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
        params.subject_alt_names = vec![SanType::URI(identity.uri().try_into()?)];
        // Only a service can be a server, so a stolen gateway cannot pose as one.
        if let Identity::Service(service) = identity {
            params.extended_key_usages.push(ExtendedKeyUsagePurpose::ServerAuth);
            params.subject_alt_names.push(SanType::DnsName(service.tls_name().try_into()?));
        }
        let not_after = Timestamp::from_second(params.not_after.unix_timestamp())?;
        Ok(Self { identity, serial, not_after, key, params })
    }
}

pub(super) fn root() -> anyhow::Result<CertificateParams> {
    let (mut params, _) = base("Wayside identity root", ROOT_LIFETIME)?;
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    Ok(params)
}

fn base(name: &str, lifetime: Duration) -> anyhow::Result<(CertificateParams, [u8; 16])> {
    let mut serial: [u8; 16] = rand::random();
    // Positive and without a leading zero, so DER holds exactly these bytes.
    serial[0] = serial[0] & 0x3F | 0x40;
    let now = OffsetDateTime::from_unix_timestamp(Timestamp::now().as_second())?;
    let mut params = CertificateParams::default();
    params.serial_number = Some(serial.to_vec().into());
    params.not_before = now - CLOCK_ALLOWANCE.min(lifetime / 10);
    params.not_after = now + lifetime;
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    Ok((params, serial))
}

/// The key of a PKCS #10 request whose signature holds.
pub(crate) fn requested_key(der: &[u8]) -> Result<PublicKey> {
    const FIELD: &str = "certificate_request";
    let key = CertificateSigningRequestParams::from_der(&der.into()).field(FIELD)?.public_key;
    if *key.algorithm() != PKCS_ECDSA_P256_SHA256 || key.der_bytes().len() != P256_POINT_LENGTH {
        return Err(Error::invalid(FIELD, "must be for a P-256 key, signed with SHA-256"));
    }
    Ok(key)
}
