use mmsc_proto::{Address, Mm7Schema};

use super::*;

const LINKS: &str = r#"
[[link]]
name = "near"
kind = "smpp"
address = "127.0.0.1:2775"
[[link]]
name = "far-away"
kind = "sendsms"
url = "http://127.0.0.1:13013/cgi-bin/sendsms"
"#;

fn load(text: &str, variables: &[(&str, &str)]) -> Result<Config, String> {
    let environment = variables
        .iter()
        .map(|(name, value)| (name.to_string(), value.to_string()));
    Config::from_text("mmsc.toml", text, &environment.collect()).map_err(|error| error.to_string())
}

#[test]
fn an_empty_file_is_closed_and_on_loopback() {
    let config = load("", &[]).unwrap();
    assert_eq!(config.public_url(), "http://127.0.0.1:8001");
    assert!(config.listen.mm7.ip().is_loopback() && config.listen.admin.ip().is_loopback());
    assert!(config.vasps.is_empty() && config.admin.token.is_none());
    assert!(!config.mm1.trusts([127, 0, 0, 1].into()));
}

#[test]
fn errors_name_their_line_and_cause() {
    for (text, expected) in [
        ("[server]\n\nidd = 'x'", "line 3: unknown key `idd`"),
        ("[srever]", "line 1: unknown key `srever`"),
        (
            "[[link]]\nname='a'\nkind='smpp'\nwindw=1",
            "line 4: unknown key `windw`",
        ),
        (
            "\n[[link]]\nname='a'\nkind='smpp'",
            "line 2: link `a`: `address` is missing",
        ),
        (
            "[[link]]\nname='a'\nkind='sendsms'\nurl='http://a'\nbinds=2",
            "`binds` is not a key of this kind",
        ),
        (
            "[[link]]\nname='a'\nkind='smpp'\naddress='a:1'\npassword='123456789'",
            "at most 8 ASCII",
        ),
        (
            "[[route]]\nprefix='+44'\nlink='x'",
            "line 1: no [[link]] is named `x`",
        ),
        (
            "[[vasp]]\nid='a'\n[[vasp]]\nid='a'",
            "line 3: VASP `a`: this ID is taken",
        ),
        (
            "[[vasp]]\nid='a'\ncallback_url='a.example/x'",
            "line 3: not a URL",
        ),
        ("[limits]\nparts=0", "line 2: invalid value"),
        ("[limits]\nidle_time='soon'", "line 2: `soon` is not a time"),
        (
            "[delivery]\ndefault_expiry='8d'",
            "above delivery.max_expiry",
        ),
        ("[listen]\nmm1='0.0.0.0:80'", "mm1.public_url must say"),
        (
            "[admin]\ntoken='${NONE}'",
            "line 2: the environment variable NONE is not set",
        ),
        (
            "\n[cluster]\nkafka='a:1'",
            "line 2: missing field `postgres`",
        ),
        (
            "[cluster]\nkafka='a:1'\npostgres='x'\ncontent='x'",
            "line 1: a cluster needs server.secret",
        ),
        (
            "server.secret='0123456789abcdef'\n[cluster]\nkafka='a:1'\npostgres='x'\ncontent='x'\nkafka_properties.'topic.acks'='1'",
            "`topic.acks` is the server's to set",
        ),
        (
            "server.secret='0123456789abcdef'\n[cluster]\nkafka='a:1'\npostgres='x'\ncontent='x'\nkafka_properties.acks='1'",
            "`acks` is the server's to set",
        ),
    ] {
        let error = load(text, &[]).unwrap_err();
        assert!(error.contains(expected), "{text:?} gave {error:?}");
    }
}

#[test]
fn errors_never_show_a_secret() {
    for text in [
        "[admin]\ntoken = 271828",
        "[admin]\ntoken = \"271828",
        "[admin]\ntokn = '271828'",
        "[[vasp]]\ncallback_headers = 'Key: 271828'",
        "[tls.mm7]\nprivate_key_file = '-----BEGIN PRIVATE KEY----- 271828'",
        "server.secret = 'sixteen characters'\n[cluster]\nkafka = 'k'\npostgres = 'p'\n\
         content = 's3://key:271828/x@bucket'",
    ] {
        let error = load(text, &[]).unwrap_err();
        assert!(
            error.contains("line 2") && !error.contains("271828"),
            "{error}"
        );
    }
    assert!(!format!("{:?}", load("[admin]\ntoken='271828'", &[]).unwrap()).contains("271828"));
}

#[test]
fn variables_override_any_key_whatever_its_type() {
    let variables = [
        ("MMSC_SERVER__ID", "7"),
        ("MMSC_SERVER__COUNTRY_CODE", "44"),
        ("MMSC_LIMITS__PARTS", "9"),
        ("MMSC_LIMITS__REQUEST_SIZE", "1 MiB"),
        ("MMSC_LISTEN__MM7", "[::1]:80"),
        ("MMSC_MM1__TRUSTED_GATEWAYS", r#"["127.0.0.1"]"#),
        ("MMSC_ADMIN__TOKEN", "0123"),
        ("MMSC_LINK__FAR_AWAY__RATE", "5"),
        ("MMSC_LINK__0__RATE", "6"),
        ("MMSC_SAMPLES", "not a setting"),
    ];
    let config = load(&format!("[server]\nid='file'\n{LINKS}"), &variables).unwrap();
    assert_eq!(config.server.id, "7");
    assert_eq!(
        config.numbering.normalise("07700900123"),
        Ok(Address::number(447700900123))
    );
    assert_eq!(
        (
            config.limits.parts.get(),
            config.limits.request_size.bytes()
        ),
        (9, 1 << 20)
    );
    assert_eq!(config.listen.mm7.port(), 80);
    assert!(config.mm1.trusts([127, 0, 0, 1].into()));
    assert!(config.admin.token.unwrap().matches(b"0123"));
    assert_eq!(
        config
            .links
            .iter()
            .map(|link| link.rate.unwrap().get())
            .collect::<Vec<_>>(),
        [6, 5]
    );

    let error = load("", &[("MMSC_LIMITS__PRATS", "9")]).unwrap_err();
    assert!(
        error.starts_with("environment variable MMSC_LIMITS__PRATS: unknown key"),
        "{error}"
    );
}

#[test]
fn secrets_come_from_files_and_variables() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "\u{feff}from a file\r\n").unwrap();
    let text = format!(
        "[admin]\ntoken_file={:?}\n[[vasp]]\nid='a'\npassword='${{P}}'\nmm7_schema='rel-5-mm7-1-2'\n\
         callback_headers={{Authorization='${{P}}'}}",
        file.path()
    );
    let config = load(&text, &[("P", "from a variable")]).unwrap();
    let token = config.admin.token.unwrap();
    assert!(token.matches(b"from a file"));
    assert!(
        !token.matches(b"from a fil") && !token.matches(b"from a file\0") && !token.matches(b"")
    );
    assert!(
        config.vasps["a"]
            .password
            .as_ref()
            .unwrap()
            .matches(b"from a variable")
    );
    assert_eq!(
        config.vasps["a"].callback_access.headers["authorization"],
        "from a variable"
    );
    assert_eq!(config.vasps["a"].mm7_schema, Some(Mm7Schema::Rel5V2));
}

#[test]
fn files_are_read_as_editors_save_them() {
    let text = "[server]\r\nid = \"caf\u{e9}\"\r\n";
    let utf16 = format!("\u{feff}{text}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    for bytes in [format!("\u{feff}{text}").into_bytes(), utf16] {
        std::fs::write(&file, bytes).unwrap();
        assert_eq!(
            Config::from_file(file.path(), &Environment::new())
                .unwrap()
                .server
                .id,
            "caf\u{e9}"
        );
    }
    std::fs::write(&file, b"[server]\nid = \"caf\xe9\"").unwrap();
    let error = Config::from_file(file.path(), &Environment::new())
        .unwrap_err()
        .to_string();
    assert!(error.contains("line 2: it is not UTF-8"), "{error}");
}

#[test]
fn the_longest_prefix_wins() {
    let route = |prefix: &str, link: &str| format!("[[route]]\nprefix='{prefix}'\nlink='{link}'\n");
    let routes = route("+44", "far-away")
        + &route("+4477009001", "near")
        + &route("+447700900123", "far-away");
    let link_of = |config: &Config, number| {
        config
            .link_for(&Address::number(number))
            .map(|link| link.name.clone())
    };
    let config = load(&format!("{LINKS}{routes}"), &[]).unwrap();
    assert_eq!(link_of(&config, 447700900123).unwrap(), "far-away");
    assert_eq!(link_of(&config, 447700900124).unwrap(), "near");
    assert_eq!(link_of(&config, 447700900200).unwrap(), "far-away");
    assert_eq!(link_of(&config, 12025550123), None);
    let config = load(&format!("{LINKS}{routes}{}", route("+", "near")), &[]).unwrap();
    assert_eq!(link_of(&config, 12025550123).unwrap(), "near");
}

#[test]
fn credentials_that_cannot_work_are_named() {
    let tls = "[tls.mm7]\ncertificate_file='c'\nprivate_key='k'\n";
    let pin = format!("certificate_fingerprints=['{}']", "aB:".repeat(32));
    let costly = "$argon2id$v=19$m=999999,t=2,p=1$c2FsdHNhbHQ$MDEyMzQ1Njc4OWFiY2RlZg";
    for (lines, expected) in [
        ("authentication=['ntlm']", "line 3: `ntlm` is not one of"),
        ("authentication=['envelope']", "need `password` or"),
        ("authentication=['digest-md5']", "`digest_md5`"),
        ("authentication=['certificate']", "is known by"),
        ("password='p'\nrequire_certificate=true", "is known by"),
        ("password_hash='271828'", "line 3: this is not an Argon2"),
        (&format!("password_hash='{costly}'"), "at most 256 MiB"),
        ("digest_md5='271828'", "not 32 hexadecimal digits"),
        (&format!("digest_md5='{:032}'", 0), "does not list digest"),
        (&format!("password='p'\ndigest_md5='{:032}'", 0), "not both"),
        (&pin, "need [tls.mm7]"),
        ("certificate_fingerprints=['ab']", "not a SHA-256"),
        (&format!("certificate_names=['n']\n{tls}"), "client_ca_file"),
        (&format!("{pin}\npassword='p'\n{tls}"), "nothing uses the"),
        (
            &format!("{pin}\n[[vasp]]\nid='b'\n{pin}\n{tls}"),
            "line 4: VASP `b`: its certificate already stands for `a`",
        ),
        ("allow_from=['near']", "not a network"),
        ("callback_access.username='u'", "need both"),
        ("callback_access.authentication='digest'", "need both"),
        ("callback_access.certificate_file='c'", "needs `private_key"),
        ("callback_access.private_key=271828", "must be a string"),
        (
            "callback_access.ca_file='a'\ncallback_ca_file='b'",
            "not both",
        ),
        (
            "callback_access={username='u',password='p'}\ncallback_headers.Authorization='x'",
            "or an Authorization header",
        ),
        (&format!("{tls}client_crl_file='r'"), "needs `client_ca"),
        ("[authentication]\nrealm='\"'", "line 4: a realm has"),
    ] {
        let error = load(&format!("[[vasp]]\nid='a'\n{lines}"), &[]).unwrap_err();
        assert!(error.contains(expected), "{lines:?} gave {error:?}");
        assert!(!error.contains("271828"), "{error}");
    }
}

#[test]
fn variables_reach_sub_tables_and_their_secrets() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "the key\n").unwrap();
    let variables = [
        ("MMSC_TLS__MM7__CERTIFICATE_FILE", "server.pem"),
        (
            "MMSC_TLS__MM7__PRIVATE_KEY_FILE",
            file.path().to_str().unwrap(),
        ),
        ("MMSC_VASP__A__CALLBACK_ACCESS__USERNAME", "7"),
        ("MMSC_VASP__A__CALLBACK_ACCESS__PASSWORD", "271828"),
        ("KEY", "314159"),
    ];
    let text = "[[vasp]]\nid='a'\ncallback_access.headers.X-Key='${KEY}'";
    let config = load(text, &variables).unwrap();
    let key_pair = &config.tls.mm7.as_ref().unwrap().key_pair;
    assert_eq!(key_pair.private_key.expose(), "the key");
    let access = &config.vasps["a"].callback_access;
    let login = access.login.as_ref().unwrap();
    assert_eq!((&*login.username, login.password.expose()), ("7", "271828"));
    assert_eq!(access.headers["x-key"], "314159");
    let shown = format!("{config:?}");
    assert!(
        !["the key", "271828", "314159"]
            .iter()
            .any(|secret| shown.contains(secret))
    );

    let header = [("MMSC_VASP__A__CALLBACK_HEADERS__X_KEY", "1")];
    let error = load("[[vasp]]\nid='a'", &header).unwrap_err();
    assert!(error.contains("as a whole"), "{error}");
}

#[test]
fn a_text_may_be_given_up_to_64_segments() {
    assert!(load("limits.sms_segments = 64", &[]).is_ok());
    let error = load("limits.sms_segments = 65", &[]).unwrap_err();
    assert!(error.contains("from 1 to 64"), "{error}");
}
