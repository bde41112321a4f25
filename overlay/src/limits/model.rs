//! Limits on names, values and views. Anything past one is refused where it is parsed or written.

/// The longest name or selector. Every peer that carries an item holds its name.
pub const MAX_NAME_BYTES: usize = 1024;
/// The longest pointer. A tree carries a view under a name that includes its pointer.
pub const MAX_POINTER_BYTES: usize = 500;
/// The most fields that a tolerance names, and its longest text, which every `Tolerance` has room for.
pub const MAX_TOLERANCE_FIELDS: usize = 64;
pub const MAX_TOLERANCE_BYTES: usize = 1024;
/// The longest text of a lane, in which a bare time is spelt out for each field. A full message of wants
/// still fits a frame.
pub const MAX_LANE_BYTES: usize = 2560;
/// The largest value, as compact JSON, so that one value and a full batch fit in a frame.
pub const MAX_VALUE_BYTES: usize = 1 << 20;
/// How deep arrays and records may nest, since the code that walks them is recursive.
pub const MAX_VALUE_DEPTH: usize = 100;
/// How deep a view may nest once its links are followed, for the same reason.
pub const MAX_FOLLOWED_DEPTH: usize = 1500;
/// Longer integers keep their digits but are sent whenever they change, since arithmetic on them
/// could stall a home.
pub const MAX_NUMBER_DIGITS: usize = 1000;
/// The most leaves in a value that is held and sent as a template and cells. Such a value always goes
/// whole, and past this a diff may save more.
pub const MAX_RECORD_CELLS: usize = 16;
/// The most bytes in those of its leaves that are not plain decimals, for the same reason. It is
/// room for a date and time, and a word or two.
pub const MAX_RECORD_TEXT_BYTES: usize = 48;
/// The longest JSON that is tried as such a value, and the longest template.
pub const MAX_RECORD_BYTES: usize = 512;
/// When a link or a thread knows this many templates it forgets them. A template's number is one byte.
pub const MAX_TEMPLATES: usize = 256;
/// The most earlier versions of an item that a home can diff from. Each costs a step to reach.
pub const MAX_HISTORY: usize = 64;
