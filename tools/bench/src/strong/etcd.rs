//! One etcd member with its defaults, through the gRPC calls that its own clients make.
//!
//! The two calls are written out here, since the client crates need `protoc` to build.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};

use anyhow::{Context, Result, ensure};
use bytes::{BufMut, Bytes};
use h2::client::SendRequest;
use prost::Message;
use tokio::{net::TcpStream, process::Command};

use super::Store;
use crate::{
    process::Process,
    systems::{Hub, Task, spawn},
};

/// A `PutRequest`, and with no value a `RangeRequest` for one key, which is linearizable.
#[derive(Message)]
struct Request {
    #[prost(string, tag = "1")]
    key: String,
    #[prost(bytes = "vec", tag = "2")]
    value: Vec<u8>,
}

#[derive(Message)]
struct RangeResponse {
    #[prost(int64, tag = "4")]
    count: i64,
}

pub async fn start() -> Result<Hub> {
    let free = || TcpListener::bind((Ipv4Addr::LOCALHOST, 0));
    let [clients, peers] = [free()?, free()?].map(|listener| listener.local_addr());
    let (address, peers, data) = (clients?, peers?, tempfile::tempdir()?);
    let flags = [
        format!("--data-dir={}", data.path().join("etcd").display()),
        format!("--listen-client-urls=http://{address}"),
        format!("--advertise-client-urls=http://{address}"),
        format!("--listen-peer-urls=http://{peers}"),
        format!("--initial-advertise-peer-urls=http://{peers}"),
        format!("--initial-cluster=default=http://{peers}"),
    ];
    let marker = "ready to serve client requests";
    let (process, _) = Process::server(Command::new("etcd").args(flags), marker).await?;
    Hub::new((process, address.to_string()), Some(data))
}

pub struct Etcd {
    address: SocketAddr,
    requests: SendRequest<Bytes>,
    _connection: Task,
}

impl Etcd {
    pub async fn connect(address: SocketAddr) -> Result<Self> {
        let socket = TcpStream::connect(address).await?;
        socket.set_nodelay(true)?;
        let (requests, connection) = h2::client::handshake(socket).await?;
        Ok(Self { address, requests, _connection: spawn(async { _ = connection.await }) })
    }

    async fn call(&mut self, method: &str, request: Request) -> Result<Vec<u8>> {
        let head = http::Request::post(format!("http://{}/etcdserverpb.KV/{method}", self.address));
        let head =
            head.header("content-type", "application/grpc").header("te", "trailers").body(())?;
        let mut frame = vec![0];
        frame.put_u32(request.encoded_len().try_into()?);
        request.encode(&mut frame)?;
        let (response, mut stream) =
            self.requests.clone().ready().await?.send_request(head, false)?;
        stream.send_data(frame.into(), true)?;

        let (mut body, mut answer) = (response.await?.into_body(), Vec::new());
        while let Some(chunk) = body.data().await.transpose()? {
            body.flow_control().release_capacity(chunk.len())?;
            answer.extend(chunk);
        }
        let trailers = body.trailers().await?.context("etcd refused a call")?;
        ensure!(trailers.get("grpc-status").is_some_and(|it| it == "0"), "etcd: {trailers:?}");
        Ok(answer.get(5..).context("an answer with no message")?.to_vec())
    }
}

impl Store for Etcd {
    async fn put(&mut self, key: &str, value: i64) -> Result<()> {
        let value = value.to_le_bytes().into();
        self.call("Put", Request { key: key.into(), value }).await.map(drop)
    }

    async fn has(&mut self, key: &str) -> Result<bool> {
        let answer = self.call("Range", Request { key: key.into(), value: Vec::new() }).await?;
        Ok(RangeResponse::decode(&answer[..])?.count == 1)
    }
}
