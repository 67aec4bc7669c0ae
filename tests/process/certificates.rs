//! An authority and the certificates that it signs, as files in a folder.

#![allow(dead_code, reason = "each test binary uses a part")]

use std::path::PathBuf;

use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, CertifiedIssuer, DnType,
    IsCa, KeyIdMethod, KeyPair, RevokedCertParams, date_time_ymd,
};
use tempfile::TempDir;

pub struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    folder: TempDir,
}

pub struct Holder {
    pub certificate: PathBuf,
    pub key: PathBuf,
    serial: u64,
}

impl Holder {
    /// As a `[tls]` or an `access` table has them.
    pub fn keys(&self) -> String {
        let Self {
            certificate, key, ..
        } = self;
        format!("certificate_file = {certificate:?}, private_key_file = {key:?}")
    }
}

impl Authority {
    pub fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let folder = TempDir::new().unwrap();
        let authority = Self { issuer, folder };
        std::fs::write(authority.file(), authority.issuer.pem()).unwrap();
        authority
    }

    pub fn file(&self) -> PathBuf {
        self.folder.path().join("authority.pem")
    }

    pub fn server(&self) -> Holder {
        self.issue("server", &["127.0.0.1"])
    }

    pub fn issue(&self, common_name: &str, names: &[&str]) -> Holder {
        self.issue_until(common_name, names, 2200)
    }

    pub fn issue_until(&self, common_name: &str, names: &[&str], year: i32) -> Holder {
        let serial = std::fs::read_dir(&self.folder).unwrap().count() as u64;
        let names: Vec<_> = names.iter().map(ToString::to_string).collect();
        let mut params = CertificateParams::new(names).unwrap();
        params
            .distinguished_name
            .push(DnType::CommonName, common_name);
        params.serial_number = Some(serial.into());
        params.not_after = date_time_ymd(year, 1, 1);
        let key = KeyPair::generate().unwrap();
        let certificate = params.signed_by(&key, &self.issuer).unwrap();
        Holder {
            certificate: self.write(&format!("{serial}.pem"), &certificate.pem()),
            key: self.write(&format!("{serial}.key"), &key.serialize_pem()),
            serial,
        }
    }

    /// The file of a revocation list.
    pub fn revoke(&self, holder: &Holder) -> PathBuf {
        let list = CertificateRevocationListParams {
            this_update: date_time_ymd(2020, 1, 1),
            next_update: date_time_ymd(2200, 1, 1),
            crl_number: 1.into(),
            issuing_distribution_point: None,
            revoked_certs: vec![RevokedCertParams {
                serial_number: holder.serial.into(),
                revocation_time: date_time_ymd(2020, 1, 1),
                reason_code: None,
                invalidity_date: None,
            }],
            key_identifier_method: KeyIdMethod::Sha256,
        };
        let list = list.signed_by(&self.issuer).unwrap();
        self.write("revoked.pem", &list.pem().unwrap())
    }

    fn write(&self, name: &str, text: &str) -> PathBuf {
        let path = self.folder.path().join(name);
        std::fs::write(&path, text).unwrap();
        path
    }
}
