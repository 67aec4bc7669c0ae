//! One request whose body or answer is too large to hold.

use std::{error::Error, future::poll_fn};

use hyper::{
    Request, Response,
    body::{Body, Incoming},
    client::conn::http1,
};
use tokio::time::timeout;
use tower_service::Service;

use super::{HttpClient, LARGEST_HEAD_BYTES};
use crate::{NetError, error::describe};

type AnyError = Box<dyn Error + Send + Sync>;

impl HttpClient {
    /// Uses a connection of its own. The time-out is only for connecting, and a Digest challenge
    /// is not answered, since the body cannot be sent again.
    pub async fn stream<B>(&self, mut request: Request<B>) -> Result<Response<Incoming>, NetError>
    where
        B: Body<Data: Send, Error: Into<AnyError>> + Send + 'static,
    {
        request.headers_mut().extend(self.headers.clone());
        let handshake = async {
            let mut connector = self.connector.clone();
            poll_fn(|context| connector.poll_ready(context)).await?;
            let stream = connector.call(self.uri.clone()).await?;
            let mut protocol = http1::Builder::new();
            protocol.max_buf_size(LARGEST_HEAD_BYTES);
            Ok::<_, AnyError>(protocol.handshake(stream).await?)
        };
        let (mut sender, driver) = timeout(self.timeout, handshake)
            .await
            .map_err(|_| NetError::Unreachable("timed out".into()))?
            .map_err(|error| NetError::Unreachable(describe(&*error)))?;
        // It ends by itself, once the answer has been read or dropped.
        tokio::spawn(driver);
        let answer = sender.send_request(request).await;
        answer.map_err(|error| NetError::Broken(describe(&error)))
    }
}
