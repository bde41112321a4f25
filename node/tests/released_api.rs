//! Uses every public item of this crate as of release b7a1b3d, so it stops compiling if one is removed
//! or changed. It only has to compile. Add to the API freely, and never edit a line here to fit.
//!
//! The list comes from rustdoc's JSON for that release, with the types re-exported from
//! `driftless-overlay`, which `cargo-semver-checks` does not follow. `#[doc(hidden)]` items are left
//! out, as are conversions to and from types that this crate does not export.

#![expect(dead_code, reason = "nothing here is run")]

use std::{
    borrow::Borrow,
    collections::BTreeMap,
    fmt::{Debug, Display},
    hash::Hash,
    marker::PhantomData,
    net::SocketAddr,
    panic::{RefUnwindSafe, UnwindSafe},
    path::{Path, PathBuf},
    str::FromStr,
    time::{Duration, SystemTime},
};

use driftless::{
    Access, Address, Arg, Client, ClientBuilder, Coherence, Committed, Doubt, Edge, Error, Event,
    Gateway, GatewayBuilder, Group, Home, ItemName, ItemView, JoinPolicy, Key, Leases, Lock, Node,
    NodeBuilder, Origin, ParseError, PeerId, Reader, Reading, Result, Selector, StaleReason,
    Status, Subscription, Tolerance, Transaction, Update, Value, Version, View,
};
use futures::Stream;
use serde::{Serialize, de::DeserializeOwned};

/// Each type has these traits.
macro_rules! implements {
    ($($type:ty: [$($bound:tt)*];)*) => {$(
        const _: () = {
            const fn check<T: $($bound)*>() {}
            check::<$type>();
        };
    )*};
}

/// The type has these functions. Each is called from one with the released signature, so a stricter
/// bound fails as another type does.
macro_rules! functions {
    ($type:ty: $(fn $name:ident($($arg:ident: $input:ty),*) -> $output:ty;)*) => {
        const _: () = {$(
            fn $name($($arg: $input),*) -> $output {
                <$type>::$name($($arg),*)
            }
        )*};
    };
    ($type:ty: $(async fn $name:ident($($arg:ident: $input:ty),*) -> $output:ty;)*) => {
        const _: () = {$(
            async fn $name($($arg: $input),*) -> $output {
                <$type>::$name($($arg),*).await
            }
        )*};
    };
}

/// Each struct or variant has these fields, of exactly these types.
macro_rules! fields {
    ($($type:ident $(::$variant:ident)? { $($field:ident: $of:ty),* })*) => {$(
        const _: fn($type) = |it| match it {
            $type $(::$variant)? { $($field,)* .. } => {
                $(let _: PhantomData<$of> = type_of($field);)*
            }
            #[allow(unreachable_patterns, reason = "only an enum has other cases")]
            _ => {}
        };
    )*};
}

trait Threaded: Send + Sync + Unpin + 'static {}
impl<T: Send + Sync + Unpin + 'static> Threaded for T {}

/// All the auto traits.
trait Auto: Threaded + UnwindSafe + RefUnwindSafe {}
impl<T: Threaded + UnwindSafe + RefUnwindSafe> Auto for T {}

trait Text: FromStr<Err = ParseError> + Display {}
impl<T: FromStr<Err = ParseError> + Display> Text for T {}

trait Serde: Serialize + DeserializeOwned {}
impl<T: Serialize + DeserializeOwned> Serde for T {}

implements! {
    Access: [Auto + Copy + Debug + Eq];
    Address: [Auto + Clone + Debug + Eq + Hash + Default + Text];
    Client: [Threaded + Clone];
    ClientBuilder: [Auto + Clone];
    Coherence: [Auto + Copy + Debug + Default + Eq + Hash + Text];
    Committed: [Auto + Clone + Debug + Eq];
    Doubt: [Auto + Clone + Debug];
    Edge: [Auto + Clone + Debug];
    Error: [Auto + Clone + Debug + std::error::Error + Display];
    Error: [From<ParseError>];
    Event: [Auto + Clone + Debug + PartialEq];
    Gateway: [Auto];
    GatewayBuilder: [Auto];
    Group: [Auto + Clone + Debug];
    Home: [Auto + Clone + Debug];
    ItemName: [Auto + Clone + Ord + Hash + Text + AsRef<str> + Debug + Serde];
    ItemView: [Auto + Clone + Ord + Hash + Text + Debug + Serde];
    ItemView: [From<ItemName>];
    JoinPolicy: [Auto + Copy + Debug + Default + Eq];
    Key: [Auto + Clone + Debug];
    Leases: [Auto + Clone + Debug];
    Lock: [Threaded + Debug];
    Node: [Auto];
    NodeBuilder: [Auto];
    Origin: [Auto + Copy + Debug + Eq];
    ParseError: [Auto + Clone + Debug + Eq + std::error::Error + Display];
    PeerId: [Auto + Clone + Ord + Hash + Text + Debug];
    Reader: [Threaded];
    Reading: [Auto + Debug];
    Selector: [Auto + Clone + Ord + Hash + Text + Borrow<str> + Debug + Serde];
    Selector: [for<'a> From<&'a ItemName> + for<'a> From<&'a ItemView>];
    StaleReason: [Auto + Copy + Debug + Eq + Display];
    Status: [Auto + Clone + Debug];
    Subscription: [Auto + Stream<Item = Result<Event>>];
    Tolerance: [Auto + Copy + Eq + Hash + Default + Text + Debug + Serde];
    Transaction: [Threaded + Clone];
    Update: [Auto + Clone + Debug + PartialEq];
    Value: [Auto + Clone + Text + Eq + Hash + Serialize + Debug];
    Value: [From<f64> + From<i32> + From<u32> + From<i64> + From<u64>];
    Value: [From<i128> + From<u128> + From<bool> + for<'a> From<&'a str> + From<String>];
    Version: [Auto + Copy + Debug + Default + Ord + Hash + Serde + Display];
    Version: [From<u64>];
    View: [Auto + Clone + Default + Ord + Hash + Text + Debug + Serde];
}

/// A `T` may be given parsed, by reference or as text.
macro_rules! arguments {
    ($($type:ty),*) => {$(
        const _: fn(&$type, &str, &String) = |parsed, text, string| {
            fn take(_: impl Arg<$type>) {}
            take(any::<$type>());
            take(parsed);
            take(text);
            take(string);
            take(String::new());
        };
    )*};
}

arguments!(Address, Coherence, ItemName, ItemView, PeerId, Selector, Tolerance);

implements! {
    Tolerance: [Arg<Coherence>];
    ItemName: [Arg<ItemView>];
    &ItemName: [Arg<ItemView>];
}

fn whatever_names_an_item_names_a_view(item: impl Arg<ItemName>) -> impl Arg<ItemView> {
    item
}

fields! {
    Committed { versions: BTreeMap<ItemName, Version> }
    Doubt {
        transaction: String, home: PeerId, coordinator: Option<PeerId>, items: Vec<ItemName>,
        age: Duration
    }
    Edge {
        home: PeerId, parent: PeerId, child: PeerId, depth: usize,
        subscriptions: Vec<(Selector, Tolerance)>, delay: Duration, rate: f64
    }
    Error::Unreachable { tried: String, cause: String }
    Error::Denied { tried: String, cause: String }
    Error::Forbidden { volume: String }
    Error::Conflict { item: ItemName }
    Error::OutcomeUnknown { cause: String }
    Error::Unavailable { cause: String }
    Error::Claimed { volume: String, home: PeerId, addresses: String }
    Error::Streamed { item: ItemName }
    Error::Strong { item: ItemName }
    Error::NotFound { item: ItemName }
    Error::ViewTooLarge { item: ItemName }
    Error::Listen { address: String, cause: String }
    Error::Store { directory: PathBuf, cause: String }
    Error::Database { database: String, cause: String }
    Event::Deleted { item: ItemName, view: Option<View>, version: Version }
    Event::Silent { item: ItemName, view: Option<View> }
    Event::Live { parent: PeerId, depth: usize }
    Event::Stale { reason: StaleReason }
    Group {
        name: String, home: PeerId, redirector: PeerId, members: Vec<PeerId>, alone: Vec<PeerId>,
        cache_reads: u64, peer_reads: u64, home_reads: u64
    }
    Home { peer: PeerId, addresses: Vec<Address>, volumes: Vec<String> }
    Leases { volume: String, best_effort: bool, holders: usize, active: usize, objects: usize }
    Reading { updates: Vec<Option<Update>>, origin: Origin }
    Status {
        home: PeerId, homes: Vec<Home>, edges: Vec<Edge>, unreachable: Vec<PeerId>,
        groups: Vec<Group>, leases: Vec<Leases>, in_doubt: Vec<Doubt>
    }
    Update {
        item: ItemName, view: Option<View>, value: Value, version: Version, time: SystemTime,
        published: SystemTime, received: SystemTime
    }
}

const _: [Access; 2] = [Access::Read, Access::Write];
const _: fn(Tolerance) -> Coherence = Coherence::Within;
const _: [Coherence; 3] = [Coherence::Full, Coherence::Strict, Coherence::Null];
const _: fn(ParseError) -> Error = Error::Invalid;
const _: fn(String) -> Error = Error::Refused;
const _: [Error; 3] = [Error::NoRoom, Error::LockLost, Error::Closed];
const _: fn(Update) -> Event = Event::Value;
const _: [JoinPolicy; 2] = [JoinPolicy::Locality, JoinPolicy::Random];
const _: [Origin; 3] = [Origin::Home, Origin::Cache, Origin::Peer];
const _: [StaleReason; 6] = [
    StaleReason::Lagged,
    StaleReason::ParentLost,
    StaleReason::UpstreamLost,
    StaleReason::Late,
    StaleReason::NoRoom,
    StaleReason::NewHome,
];

/// The only enum that is not `#[non_exhaustive]`, so it may gain no variant.
fn access_is_exhaustive(access: Access) {
    let (Access::Read | Access::Write) = access;
}

const _: fn(Result<u8>) -> std::result::Result<u8, Error> = |it| it;
const _: fn(Result<u8, i8>) -> std::result::Result<u8, i8> = |it| it;

functions! { Client:
    fn reader(
        it: &Client, views: impl IntoIterator<Item = impl Arg<ItemView>>, coherence: impl Arg<Coherence>
    ) -> Result<Reader>;
    fn begin(it: &Client) -> Transaction;
    fn builder() -> ClientBuilder;
    fn peer_id(it: &Client) -> &PeerId;
}

functions! { Client:
    async fn lock(it: &Client, view: impl Arg<ItemView>, access: Access) -> Result<Lock>;
    async fn lock_volume(it: &Client, volume: &str, access: Access) -> Result<Lock>;
    async fn get_with(it: &Client, item: impl Arg<ItemView>, coherence: impl Arg<Coherence>)
        -> Result<Option<(Update, Origin)>>;
    async fn patch(it: &Client, item: impl Arg<ItemName>, pointer: &str, value: impl Into<Value>)
        -> Result<Version>;
    async fn connect(address: impl Arg<Address>) -> Result<Client>;
    async fn publish(it: &Client, item: impl Arg<ItemName>, value: impl Into<Value>) -> Result<()>;
    async fn publish_at(
        it: &Client, item: impl Arg<ItemName>, value: impl Into<Value>, time: SystemTime
    ) -> Result<()>;
    async fn flush(it: &Client) -> Result<()>;
    async fn put(it: &Client, item: impl Arg<ItemName>, value: impl Into<Value>) -> Result<Version>;
    async fn delete(it: &Client, item: impl Arg<ItemName>) -> Result<bool>;
    async fn get(it: &Client, item: impl Arg<ItemView>) -> Result<Option<Update>>;
    async fn get_with_origin(it: &Client, item: impl Arg<ItemView>)
        -> Result<Option<(Update, Origin)>>;
    async fn list(it: &Client, selector: impl Arg<Selector>) -> Result<Vec<Update>>;
    async fn subscribe(it: &Client, selector: impl Arg<Selector>, tolerance: impl Arg<Tolerance>)
        -> Result<Subscription>;
    async fn subscribe_all(
        it: &Client, selectors: impl IntoIterator<Item = impl Arg<Selector>>, tolerance: impl Arg<Tolerance>
    ) -> Result<Subscription>;
    async fn status(it: &Client) -> Result<Status>;
    async fn close(it: &Client) -> Result<()>;
}

functions! { ClientBuilder:
    fn join(it: ClientBuilder, address: impl Arg<Address>) -> ClientBuilder;
    fn secret(it: ClientBuilder, secret: impl AsRef<[u8]>) -> ClientBuilder;
    fn key(it: ClientBuilder, key: Key) -> ClientBuilder;
    fn fanout(it: ClientBuilder, peers: usize) -> ClientBuilder;
    fn listen(it: ClientBuilder, address: impl Arg<Address>) -> ClientBuilder;
    fn advertise(it: ClientBuilder, address: impl Arg<Address>) -> ClientBuilder;
    fn policy(it: ClientBuilder, policy: JoinPolicy) -> ClientBuilder;
    fn stale_after(it: ClientBuilder, lag: Duration) -> ClientBuilder;
    fn backlog(it: ClientBuilder, bytes: usize) -> ClientBuilder;
    fn expect_every(it: ClientBuilder, interval: Duration) -> ClientBuilder;
    fn patience(it: ClientBuilder, outage: Duration) -> ClientBuilder;
    fn cache(it: ClientBuilder, bytes: usize) -> ClientBuilder;
    fn group(it: ClientBuilder, name: impl Into<String>) -> ClientBuilder;
}

functions! { ClientBuilder:
    async fn connect(it: ClientBuilder) -> Result<Client>;
}

functions! { Gateway:
    fn builder() -> GatewayBuilder;
    fn address(it: &Gateway) -> SocketAddr;
}

functions! { Gateway:
    async fn stop(it: Gateway) -> Result<()>;
}

functions! { GatewayBuilder:
    fn listen(it: GatewayBuilder, address: impl Arg<Address>) -> GatewayBuilder;
    fn read_token(it: GatewayBuilder, token: impl AsRef<[u8]>) -> GatewayBuilder;
    fn write_token(it: GatewayBuilder, token: impl AsRef<[u8]>) -> GatewayBuilder;
    fn allow_origin(it: GatewayBuilder, origin: impl Into<String>) -> GatewayBuilder;
    fn allow_host(it: GatewayBuilder, name: impl Into<String>) -> GatewayBuilder;
    fn rate(it: GatewayBuilder, requests: u32) -> GatewayBuilder;
}

functions! { GatewayBuilder:
    async fn start(it: GatewayBuilder, node: &Node) -> Result<Gateway>;
}

functions! { ItemName:
    fn as_str(it: &ItemName) -> &str;
    fn volume(it: &ItemName) -> &str;
}

functions! { ItemView:
    fn new(item: ItemName, view: View) -> ItemView;
    fn item(it: &ItemView) -> &ItemName;
    fn view(it: &ItemView) -> Option<&View>;
    fn follow(it: &ItemView, depth: u32) -> ItemView;
}

functions! { Key:
    fn generate() -> Key;
    fn read(path: impl AsRef<Path>) -> Result<Key>;
    fn write(it: &Key, path: impl AsRef<Path>) -> Result<()>;
    fn id(it: &Key) -> PeerId;
}

functions! { Lock:
    fn is_held(it: &Lock) -> bool;
    fn begin(it: &Lock) -> Result<Transaction>;
}

functions! { Lock:
    async fn put(it: &Lock, item: impl Arg<ItemName>, value: impl Into<Value>) -> Result<Version>;
    async fn patch(it: &Lock, item: impl Arg<ItemName>, pointer: &str, value: impl Into<Value>)
        -> Result<Version>;
}

functions! { Node:
    fn builder() -> NodeBuilder;
    fn peer_id(it: &Node) -> &PeerId;
    fn addresses(it: &Node) -> &[Address];
    fn is_home(it: &Node) -> bool;
    fn is_standby(it: &Node) -> bool;
}

functions! { Node:
    async fn serving(it: &Node) -> Result<()>;
    async fn standing_by(it: &Node) -> Result<()>;
    async fn failed(it: &Node) -> Error;
    async fn stop(it: Node) -> Result<()>;
}

functions! { NodeBuilder:
    fn listen(it: NodeBuilder, address: impl Arg<Address>) -> NodeBuilder;
    fn advertise(it: NodeBuilder, address: impl Arg<Address>) -> NodeBuilder;
    fn join(it: NodeBuilder, address: impl Arg<Address>) -> NodeBuilder;
    fn volume(it: NodeBuilder, volume: impl Into<String>) -> NodeBuilder;
    fn replace_home(it: NodeBuilder) -> NodeBuilder;
    fn data(it: NodeBuilder, directory: impl Into<PathBuf>) -> NodeBuilder;
    fn store(it: NodeBuilder, url: impl AsRef<str>) -> NodeBuilder;
    fn ephemeral(it: NodeBuilder) -> NodeBuilder;
    fn fanout(it: NodeBuilder, peers: usize) -> NodeBuilder;
    fn backlog(it: NodeBuilder, bytes: usize) -> NodeBuilder;
    fn volume_lease(it: NodeBuilder, length: Duration) -> NodeBuilder;
    fn best_effort(it: NodeBuilder, volume: impl Into<String>) -> NodeBuilder;
    fn group(it: NodeBuilder, name: impl Into<String>) -> NodeBuilder;
    fn secret(it: NodeBuilder, secret: impl AsRef<[u8]>) -> NodeBuilder;
    fn open(it: NodeBuilder) -> NodeBuilder;
    fn writer(it: NodeBuilder, volume: impl Into<String>, key: impl Arg<PeerId>) -> NodeBuilder;
    fn key(it: NodeBuilder, key: Key) -> NodeBuilder;
    fn max_connections(it: NodeBuilder, connections: usize) -> NodeBuilder;
    fn rate(it: NodeBuilder, requests: u32) -> NodeBuilder;
}

functions! { NodeBuilder:
    async fn start(it: NodeBuilder) -> Result<Node>;
    async fn start_or_stand_by(it: NodeBuilder) -> Result<Node>;
}

functions! { Reader:
    fn set_coherence(it: &mut Reader, coherence: impl Arg<Coherence>) -> Result<()>;
    fn set_views(it: &mut Reader, views: impl IntoIterator<Item = impl Arg<ItemView>>)
        -> Result<()>;
}

functions! { Reader:
    async fn read(it: &mut Reader) -> Result<Reading>;
}

functions! { Reading:
    fn is_held(it: &Reading) -> bool;
}

functions! { Selector:
    fn as_str(it: &Selector) -> &str;
    fn view(it: &Selector) -> Option<View>;
    fn with_view(it: &Selector, view: &View) -> Selector;
    fn follow(it: &Selector, depth: u32) -> Selector;
    fn matches(it: &Selector, item: &ItemName) -> bool;
}

functions! { Subscription:
    fn try_recv(it: &mut Subscription) -> Result<Option<Event>>;
    fn set_tolerance(it: &Subscription, tolerance: impl Arg<Tolerance>) -> Result<()>;
    fn set_selectors(it: &mut Subscription, selectors: impl IntoIterator<Item = impl Arg<Selector>>)
        -> Result<()>;
}

functions! { Subscription:
    async fn recv(it: &mut Subscription) -> Result<Event>;
}

functions! { Transaction:
    fn require(it: &Transaction, item: impl Arg<ItemName>, version: impl Into<Version>)
        -> Result<()>;
    fn put(it: &Transaction, item: impl Arg<ItemName>, value: impl Into<Value>) -> Result<()>;
    fn delete(it: &Transaction, item: impl Arg<ItemName>) -> Result<()>;
}

functions! { Transaction:
    async fn get(it: &Transaction, item: impl Arg<ItemName>) -> Result<Option<Update>>;
    async fn get_with_origin(it: &Transaction, item: impl Arg<ItemName>)
        -> Result<Option<(Update, Origin)>>;
    async fn commit(it: Transaction) -> Result<Committed>;
}

functions! { Value:
    fn from_serialize(data: &impl Serialize) -> Result<Value, ParseError>;
    fn as_f64(it: &Value) -> Option<f64>;
    fn as_i64(it: &Value) -> Option<i64>;
}

functions! { Version:
    fn get(it: Version) -> u64;
}

functions! { View:
    fn of(it: &View, value: &Value) -> Option<Value>;
    fn follow(it: &View, depth: u32) -> View;
}

const fn version_get_is_const(it: Version) -> u64 {
    it.get()
}

fn deserialize<T: DeserializeOwned>(it: &Value) -> Result<T, ParseError> {
    it.deserialize::<T>()
}

async fn get_as<T: DeserializeOwned>(it: &Client, view: impl Arg<ItemView>) -> Result<Option<T>> {
    it.get_as::<T>(view).await
}

async fn transaction<T, E, F>(it: &Client, body: impl FnMut(Transaction) -> F) -> Result<T, E>
where
    F: Future<Output = Result<T, E>>,
    E: From<Error>,
{
    it.transaction::<T, E, F>(body).await
}

/// Unlike a `let` with a type, this allows no coercion.
fn type_of<T>(_: T) -> PhantomData<T> {
    PhantomData
}

fn any<T>() -> T {
    unreachable!("nothing here is run")
}

fn futures_are_send() {
    fn send(_: impl Future + Send) {}
    send(Client::get_as::<u8>(any(), ""));
    send(Client::transaction(any(), |it| async move { it.get("").await }));
    send(Client::lock(any(), "", any()));
    send(Client::lock_volume(any(), "", any()));
    send(Client::get_with(any(), "", ""));
    send(Client::patch(any(), "", "", 0));
    send(Client::connect(""));
    send(Client::publish(any(), "", 0));
    send(Client::publish_at(any(), "", 0, any()));
    send(Client::flush(any()));
    send(Client::put(any(), "", 0));
    send(Client::delete(any(), ""));
    send(Client::get(any(), ""));
    send(Client::get_with_origin(any(), ""));
    send(Client::list(any(), ""));
    send(Client::subscribe(any(), "", ""));
    send(Client::subscribe_all(any(), [""], ""));
    send(Client::status(any()));
    send(Client::close(any()));
    send(ClientBuilder::connect(any()));
    send(Gateway::stop(any()));
    send(GatewayBuilder::start(any(), any()));
    send(Lock::put(any(), "", 0));
    send(Lock::patch(any(), "", "", 0));
    send(Node::serving(any()));
    send(Node::standing_by(any()));
    send(Node::failed(any()));
    send(Node::stop(any()));
    send(NodeBuilder::start(any()));
    send(NodeBuilder::start_or_stand_by(any()));
    send(Reader::read(any()));
    send(Subscription::recv(any()));
    send(Transaction::get(any(), ""));
    send(Transaction::get_with_origin(any(), ""));
    send(Transaction::commit(any()));
}
