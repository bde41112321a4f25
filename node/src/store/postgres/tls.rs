//! `sslmode` and `sslrootcert`, with the meanings that libpq gives them.

use std::{env, path::PathBuf, sync::Arc};

use rustls::{
    ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, ServerName, UnixTime, pem::PemObject},
    server::ParsedCertificate,
};
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::store::backend::Cause;

#[derive(Clone)]
pub(super) struct Tls {
    pub mode: SslMode,
    /// Who must have signed the server's certificate. With none, any certificate will do.
    roots: Option<Roots>,
    checks_name: bool,
}

#[derive(Clone)]
enum Roots {
    File(PathBuf),
    System,
}

impl Tls {
    pub fn new(mode: Option<&str>, roots: Option<String>) -> Result<Self, &'static str> {
        let roots = match roots {
            Some(name) if name == "system" => Some(Roots::System),
            Some(path) => Some(Roots::File(path.into())),
            None => (env::home_dir().map(|home| home.join(".postgresql/root.crt")))
                .filter(|path| path.exists())
                .map(Roots::File),
        };
        let (mode, roots, checks_name) = match (mode, roots) {
            (Some("disable"), _) => (SslMode::Disable, None, false),
            (Some("verify-full"), roots) | (None, roots @ Some(Roots::System)) => {
                (SslMode::Require, roots.or(Some(Roots::System)), true)
            }
            // The system's roots sign anybody's name, so they prove nothing unless it is checked.
            (_, Some(Roots::System)) => return Err("sslrootcert=system needs sslmode=verify-full"),
            (Some("verify-ca"), None) => return Err("sslmode=verify-ca needs sslrootcert=FILE"),
            (Some("require" | "verify-ca"), roots) => (SslMode::Require, roots, false),
            (Some("allow" | "prefer") | None, _) => (SslMode::Prefer, None, false),
            _ => return Err("sslmode is disable, prefer, require, verify-ca or verify-full"),
        };
        Ok(Self { mode, roots, checks_name })
    }

    /// Reads the roots afresh, so that a file which has been replaced counts.
    pub fn connector(&self) -> Result<MakeRustlsConnect, Cause> {
        let provider = crypto::aws_lc_rs::default_provider();
        let verifier = Verifier {
            roots: self.roots.as_ref().map(Roots::load).transpose()?,
            checks_name: self.checks_name,
            algorithms: provider.signature_verification_algorithms,
        };
        let config = ClientConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_no_client_auth();
        Ok(MakeRustlsConnect::new(config))
    }
}

impl Roots {
    fn load(&self) -> Result<Vec<CertificateDer<'static>>, Cause> {
        let Self::File(path) = self else {
            return Ok(rustls_native_certs::load_native_certs().certs);
        };
        let read = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
        match read.map_err(|error| format!("cannot read {}: {error}", path.display()))? {
            roots if Vec::is_empty(&roots) => {
                Err(format!("{} holds no certificate in PEM", path.display()).into())
            }
            roots => Ok(roots),
        }
    }
}

#[derive(Debug)]
struct Verifier {
    roots: Option<Vec<CertificateDer<'static>>>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(roots) = &self.roots else { return Ok(ServerCertVerified::assertion()) };
        let parsed = ParsedCertificate::try_from(certificate)?;
        // A self-signed certificate is commonly given as its own root, which webpki does not allow.
        if !roots.contains(certificate) {
            let mut store = RootCertStore::empty();
            store.add_parsable_certificates(roots.iter().cloned());
            let algorithms = self.algorithms.all;
            verify_server_cert_signed_by_trust_anchor(&parsed, &store, chain, now, algorithms)?;
        }
        if self.checks_name {
            verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
