//! An MMAP application that writes its XML by hand. Other test binaries include it by `#[path]`.

#![allow(dead_code, reason = "each test binary uses a part")]

use std::net::SocketAddr;

use mmsc_loadtest::{Account, HttpMock, MockAnswer, Number};
use mmsc_wire::mmap::ErrorCode;

use crate::harness::{
    Node, found,
    http::{self, Connection},
};

pub const NAMESPACE: &str = "http://www.smsforum.net/mmap";
pub const SERVICE: &str = "alerts";
/// What the application calls its half of a peer session.
pub const OWN_SESSION: &str = "app-session-1";

#[derive(Clone)]
pub struct App {
    pub address: SocketAddr,
    /// In AccessControl, outside a session.
    pub login: Option<(String, String)>,
    pub session: Option<String>,
    pub reference: Option<u32>,
}

/// An HTTP answer, or a request that the server made.
#[derive(Clone, Debug)]
pub struct Document {
    pub status: u16,
    pub xml: String,
}

impl App {
    /// The network's VASP.
    pub fn new(node: &Node) -> Self {
        let Account { id, password, .. } = Account::default();
        Self {
            address: node.mm7,
            login: Some((id, password)),
            session: None,
            reference: None,
        }
    }

    pub fn named(mut self, id: &str, password: &str) -> Self {
        self.login = Some((id.into(), password.into()));
        self
    }

    /// With this sourceOperationReference.
    pub fn numbered(&self, reference: u32) -> Self {
        let reference = Some(reference);
        Self {
            reference,
            ..self.clone()
        }
    }

    pub fn context(&self) -> String {
        let mut xml = format!("<ApplicationContext service='{SERVICE}'");
        xml.extend(self.session.iter().map(|id| format!(" sessionId='{id}'")));
        xml.extend(
            self.reference
                .map(|it| format!(" sourceOperationReference='{it}'")),
        );
        xml += ">";
        xml.extend(self.login.iter().map(|(id, password)| {
            format!(
                "<AccessControl><ApplicationIdentity>{id}</ApplicationIdentity>\
                 <Authentication><Password>{password}</Password></Authentication></AccessControl>"
            )
        }));
        xml + "</ApplicationContext>"
    }

    pub fn operation(&self, request: &str) -> String {
        format!(
            "<Operation xmlns='{NAMESPACE}'>{}{request}</Operation>",
            self.context()
        )
    }

    /// Reads nothing until all is sent, as simple clients do.
    pub async fn post(&self, headers: http::Headers<'_>, body: impl AsRef<[u8]>) -> Document {
        let (body, length) = (body.as_ref(), body.as_ref().len().to_string());
        let usual = [("Content-Length", length.as_str()), ("Connection", "close")];
        let mut connection = Connection::open(self.address).await;
        connection
            .send(http::head("POST /mmap", &[headers, &usual].concat()))
            .await;
        connection.send(body).await;
        Document::read(connection).await
    }

    pub async fn ask(&self, request: &str) -> Document {
        self.post(&[("Content-Type", "text/xml")], self.operation(request))
            .await
    }

    pub async fn batch(&self, requests: &str) -> Document {
        let batch = format!(
            "<Batch xmlns='{NAMESPACE}'>{}{requests}</Batch>",
            self.context()
        );
        self.post(&[("Content-Type", "text/xml")], batch).await
    }

    /// Submits, expects success, and returns the MessageRef.
    pub async fn accept(&self, request: &str) -> String {
        self.ask(request)
            .await
            .success()
            .element("MessageRef")
            .to_owned()
    }

    pub async fn state(&self, reference: &str) -> String {
        let answer = self.ask(&query(reference)).await;
        answer.attribute("MessageState", "value").to_owned()
    }

    /// Expects success, and returns the application within the session, without its password.
    pub async fn bind(&self, request: &str) -> Self {
        let answer = self.ask(request).await;
        let id = answer
            .success()
            .attribute("ApplicationContext", "sessionId");
        Self {
            login: None,
            session: Some(id.to_owned()),
            ..self.clone()
        }
    }
}

impl Document {
    /// The connection must be one that the server closes.
    pub async fn read(mut connection: Connection) -> Self {
        let head = connection.answer_head().await;
        let mut body = connection.closed().await;
        if head.headers.contains_key("transfer-encoding") {
            body = join_chunks(&body);
        }
        let (status, xml) = (head.status.as_u16(), String::from_utf8(body).unwrap());
        Self { status, xml }
    }

    /// All that each element of this name has after its name: attributes, then content.
    pub fn all(&self, name: &str) -> Vec<Self> {
        let (start, end) = (format!("<{name}"), format!("</{name}>"));
        let rests = self.xml.split(&start).skip(1);
        let rests = rests.filter(|rest| rest.starts_with([' ', '>', '/']));
        let cut = |rest: &str| match rest.split_once('>').unwrap() {
            (tag, _) if tag.ends_with('/') => format!("{start}{tag}>"),
            _ => format!("{start}{}{end}", rest.split(&end).next().unwrap()),
        };
        let status = self.status;
        rests
            .map(|rest| Self {
                status,
                xml: cut(rest),
            })
            .collect()
    }

    #[track_caller]
    fn after(&self, name: &str) -> &str {
        let start = format!("<{name}");
        let rests = self
            .xml
            .match_indices(&start)
            .map(|(at, _)| &self.xml[at + start.len()..]);
        let rest = rests
            .into_iter()
            .find(|rest| rest.starts_with([' ', '>', '/']));
        rest.unwrap_or_else(|| panic!("no {name} in {self:?}"))
    }

    /// The text of the first element of this name.
    #[track_caller]
    pub fn element(&self, name: &str) -> &str {
        self.after(name).split(['>', '<']).nth(1).unwrap()
    }

    #[track_caller]
    pub fn attribute(&self, element: &str, name: &str) -> &str {
        let tag = self.after(element).split('>').next().unwrap();
        let value = tag
            .split_once(&format!(" {name}=\""))
            .and_then(|(_, rest)| rest.split('"').next());
        value.unwrap_or_else(|| panic!("no {name} in {self:?}"))
    }

    #[track_caller]
    pub fn success(&self) -> &Self {
        assert!(
            self.status == 200 && self.xml.contains("<SuccessResponse"),
            "{self:?}"
        );
        self
    }

    /// The first error has the code, and the cause in its description.
    #[track_caller]
    pub fn assert_error(&self, code: ErrorCode, cause: &str) {
        assert_eq!(
            self.attribute("ErrorCode", "value"),
            code.value().to_string(),
            "{self:?}"
        );
        assert!(
            self.element("ErrorDescription").contains(cause),
            "{cause:?} is not in {self:?}"
        );
    }

    /// The MessageRef of each SubmissionOK.
    pub fn references(&self) -> Vec<String> {
        let accepted = self.all("SubmissionOK");
        accepted
            .iter()
            .map(|one| one.element("MessageRef").to_owned())
            .collect()
    }
}

fn join_chunks(mut rest: &[u8]) -> Vec<u8> {
    let mut joined = Vec::new();
    loop {
        let httparse::Status::Complete((head, size)) = httparse::parse_chunk_size(rest).unwrap()
        else {
            panic!("the answer is cut short");
        };
        if size == 0 {
            return joined;
        }
        joined.extend_from_slice(&rest[head..][..size as usize]);
        rest = &rest[head + size as usize + 2..];
    }
}

/// The Destination of the nth subscriber.
pub fn to(index: usize) -> String {
    format!(
        "<Destination><Number>{}</Number></Destination>",
        Number::nth(index)
    )
}

pub fn submit(header: &str, body: &str) -> String {
    format!(
        "<SubmitRequest><MobileMessage><Header>{header}</Header><Body>{body}</Body></MobileMessage></SubmitRequest>"
    )
}

pub fn text(header: &str, text: &str) -> String {
    submit(header, &format!("<Text>{text}</Text>"))
}

pub fn query(reference: &str) -> String {
    format!("<QueryRequest><MessageRef>{reference}</MessageRef></QueryRequest>")
}

pub fn cancel(reference: &str) -> String {
    format!(
        "<CancelRequest><CancelByReference><MessageRef>{reference}</MessageRef></CancelByReference></CancelRequest>"
    )
}

pub fn replace(reference: &str, header: &str, text: &str) -> String {
    format!(
        "<ReplaceRequest><MessageRef>{reference}</MessageRef><ReplaceMessage><ReplaceHeader>{header}</ReplaceHeader>\
         <ReplaceBody><ReplaceText>{text}</ReplaceText></ReplaceBody></ReplaceMessage></ReplaceRequest>"
    )
}

/// `features` are attributes of the FeatureSet, and `more` follows the SessionControl.
pub fn client_bind(features: &str, more: &str) -> String {
    format!(
        "<BindRequest><SessionControl><FeatureSet {features}/></SessionControl>{more}</BindRequest>"
    )
}

pub fn peer_bind(link: &str, more: &str) -> String {
    format!(
        "<BindRequest><SessionControl sessionType='peer'><FeatureSet/><ReturnSession>\
         <SessionReturnPath link='{link}' service='inbox'/><Parameters><ticket>7</ticket></Parameters>\
         </ReturnSession></SessionControl>{more}</BindRequest>"
    )
}

/// The application's server in a peer session: it takes a BindBack, and acknowledges all else with 202.
pub async fn return_path() -> HttpMock {
    let mock = HttpMock::start(|request| {
        if !String::from_utf8_lossy(&request.body).contains("<BindBackRequest") {
            return MockAnswer::status(202);
        }
        let bound = format!(
            "<Operation xmlns='{NAMESPACE}'><ApplicationContext service='inbox' sessionId='{OWN_SESSION}'/>\
             <SuccessResponse/></Operation>"
        );
        MockAnswer::new(200, "text/xml", bound)
    });
    mock.await.unwrap()
}

/// The latest request to the mock that holds `wanted`, once there is one.
pub async fn posted(mock: &HttpMock, wanted: &str) -> Document {
    let latest = async || {
        let bodies = mock
            .requests()
            .into_iter()
            .map(|request| request.body.to_vec());
        bodies
            .map(|body| String::from_utf8(body).unwrap())
            .rfind(|xml| xml.contains(wanted))
    };
    let xml = found(&format!("the application is sent {wanted}"), latest).await;
    Document { status: 200, xml }
}
