//! Arrow IPC, as a file or as a stream.
//!
//! The library's own readers allocate whatever a message claims to need. So messages are fetched here, and handed to
//! its decoder once they have been paid for.

use super::lanes::Plan;
use super::stored::{Stored, read_charged};
use super::{Decoder, MAX_COMPRESSION_RATIO, contained, damaged};
use crate::error::{Note, Problem};
use crate::read::meter::{Charge, Meter};
use crate::read::source::Input;
use crate::read::{ReadOptions, Reader, Result};
use arrow_array::RecordBatch;
use arrow_ipc::convert::try_fb_to_schema;
use arrow_ipc::reader::{FileDecoder, read_footer_length};
use arrow_ipc::{Block, Message, MetadataVersion, root_as_footer, root_as_message};
use arrow_schema::SchemaRef;
use bytes::Bytes;
use hashbrown::HashMap;

pub const MAGIC: &[u8] = b"ARROW1";
/// The footer's length and the magic.
const TRAILER_BYTES: i64 = 10;
/// Roughly what the library keeps for a field or a note, beside its text.
const ITEM_BYTES: usize = 256;
const CONTINUATION: [u8; 4] = [0xff; 4];

enum Messages {
    File { file: Stored, blocks: std::vec::IntoIter<Block> },
    Stream(Input),
}

/// A length, the metadata, and then from `body_start` the body.
struct Framed {
    bytes: Bytes,
    body_start: usize,
}

struct Ipc {
    messages: Messages,
    schema: SchemaRef,
    decoder: FileDecoder,
    /// By their ids.
    dictionary_charges: HashMap<i64, Charge>,
    /// Whether the input goes on with something that is not read.
    has_leftovers: bool,
    _charge: Charge,
}

pub fn open_file(meter: Meter<'_>, file: Stored, options: &ReadOptions) -> Result<Box<dyn Reader>> {
    let trailer_start = file.size() - TRAILER_BYTES;
    let trailer = file.read(trailer_start, TRAILER_BYTES)?[..].try_into().map_err(damaged)?;
    let length = read_footer_length(trailer).map_err(damaged)? as i64;
    let bytes = file.read(trailer_start - length, length)?;
    let footer = root_as_footer(&bytes).map_err(damaged)?;
    let batches = footer.recordBatches().into_iter().flatten();
    let blocks: Vec<Block> = footer.dictionaries().into_iter().flatten().chain(batches).copied().collect();
    open(meter, Messages::File { file, blocks: blocks.into_iter() }, footer.schema(), options)
}

pub fn open_stream(meter: Meter<'_>, mut input: Input, options: &ReadOptions) -> Result<Box<dyn Reader>> {
    let first = next_in_stream(meter, &mut input)?.ok_or_else(|| damaged("it is empty"))?;
    open(meter, Messages::Stream(input), first.message()?.header_as_schema(), options)
}

fn open(
    meter: Meter<'_>,
    messages: Messages,
    schema: Option<arrow_ipc::Schema<'_>>,
    options: &ReadOptions,
) -> Result<Box<dyn Reader>> {
    let (schema, _charge) = decode_schema(meter, schema)?;
    let plan = Plan::new(meter, schema.fields(), options)?;
    // Given the first version, the decoder goes by each message's own.
    let decoder = FileDecoder::new(schema.clone(), MetadataVersion::V1).with_projection(plan.wanted.clone());
    let dictionary_charges = HashMap::new();
    Ok(plan.in_one_lane(Ipc { messages, schema, decoder, dictionary_charges, has_leftovers: false, _charge }))
}

fn decode_schema(meter: Meter<'_>, schema: Option<arrow_ipc::Schema<'_>>) -> Result<(SchemaRef, Charge)> {
    let schema = schema.ok_or_else(|| damaged("it has no schema"))?;
    if !schema.endianness().equals_to_target_endianness() {
        return Err(damaged("it has another byte order than this machine"));
    }
    let (fields, notes) = (schema.fields().into_iter().flatten(), schema.custom_metadata().into_iter().flatten());
    let charge = Charge::of(meter.allowance, fields.map(field_bytes).fold(notes_bytes(notes), usize::saturating_add))?;
    Ok((SchemaRef::new(contained(|| try_fb_to_schema(schema).map_err(damaged))?), charge))
}

impl Ipc {
    fn next_message(&mut self, meter: Meter<'_>) -> Result<Option<Framed>> {
        match &mut self.messages {
            _ if self.has_leftovers => Ok(None),
            Messages::File { file, blocks } => {
                let Some(block) = blocks.next() else { return Ok(None) };
                let bytes =
                    file.read(block.offset(), block.bodyLength().saturating_add(block.metaDataLength().into()))?;
                Ok(Some(Framed { bytes, body_start: usize::try_from(block.metaDataLength()).map_err(damaged)? }))
            }
            Messages::Stream(input) => match next_in_stream(meter, input)? {
                Some(framed) => Ok(Some(framed)),
                // Another stream may follow the mark that ends this one.
                None => match next_in_stream(meter, input) {
                    Ok(None) => Ok(None),
                    Ok(Some(next)) if next.message()?.header_as_schema().is_some() => Ok(Some(next)),
                    Ok(Some(_)) | Err(Problem::Input(_)) => {
                        self.has_leftovers = true;
                        Ok(None)
                    }
                    Err(limit) => Err(limit),
                },
            },
        }
    }
}

impl Decoder for Ipc {
    fn next_batch(&mut self, meter: Meter<'_>) -> Result<Option<(RecordBatch, Charge)>> {
        while let Some(framed) = self.next_message(meter)? {
            meter.check_limits()?;
            let (message, block) = (framed.message()?, Block::new(0, framed.body_start as i32, 0));
            let buffer = framed.bytes.clone().into();
            if let Some(schema) = message.header_as_schema() {
                self.has_leftovers = decode_schema(meter, Some(schema))?.0.fields() != self.schema.fields();
            } else if let Some(dictionary) = message.header_as_dictionary_batch() {
                let mut charge = Charge::of(meter.allowance, framed.expanded_bytes(dictionary.data())?)?;
                if let Some(earlier) =
                    self.dictionary_charges.get_mut(&dictionary.id()).filter(|_| dictionary.isDelta())
                {
                    // The two are copied into one, and the stored bytes let go.
                    charge.add(framed.bytes.len())?;
                    charge.take_over(earlier);
                }
                self.decoder.read_dictionary(&block, &buffer).map_err(damaged)?;
                self.dictionary_charges.insert(dictionary.id(), charge);
            } else {
                let charge = Charge::of(meter.allowance, framed.expanded_bytes(message.header_as_record_batch())?)?;
                let batch = self.decoder.read_record_batch(&block, &buffer).map_err(damaged)?;
                return Ok(Some((batch.ok_or_else(|| damaged("a message is empty"))?, charge)));
            }
        }
        Ok(None)
    }

    fn warning(&self) -> Option<Note> {
        let message = "what follows the end of its stream is not a stream of the same columns, and has not been read";
        self.has_leftovers.then(|| Note::new(message))
    }
}

impl Framed {
    fn message(&self) -> Result<Message<'_>> {
        let start = if self.bytes.starts_with(&CONTINUATION) { 8 } else { 4 };
        root_as_message(self.bytes.get(start..self.body_start).unwrap_or_default()).map_err(damaged)
    }

    /// What a batch stands for beyond its stored buffers. Also checks that they are where it says.
    fn expanded_bytes(&self, batch: Option<arrow_ipc::RecordBatch<'_>>) -> Result<usize> {
        let batch = batch.ok_or_else(|| damaged("a message is not a batch"))?;
        let counts = batch.nodes().into_iter().flatten().flat_map(|node| [node.length(), node.null_count()]);
        if counts.chain([batch.length()]).any(|count| count < 0) {
            return Err(damaged("it has a negative count"));
        }
        let body = self.bytes.get(self.body_start..).unwrap_or_default();
        let expanded = |buffer: &arrow_ipc::Buffer| {
            let stored =
                body.get(usize::try_from(buffer.offset()).ok()?..)?.get(..usize::try_from(buffer.length()).ok()?)?;
            let claim =
                stored.first_chunk().filter(|_| batch.compression().is_some()).copied().map_or(0, i64::from_le_bytes);
            (claim / MAX_COMPRESSION_RATIO <= buffer.length()).then_some(claim.max(0) as usize)
        };
        // Misaligned buffers are copied, so ones that overlapped could multiply the body.
        let lengths = batch.buffers().into_iter().flatten().map(|buffer| buffer.length() as usize);
        if lengths.fold(0, usize::saturating_add) > body.len() {
            return Err(damaged("its buffers are larger than its message"));
        }
        let total = batch
            .buffers()
            .into_iter()
            .flatten()
            .try_fold(0_usize, |total, buffer| total.checked_add(expanded(buffer)?));
        let total = total.ok_or_else(|| damaged("a buffer's size or place is impossible"))?;
        // Some values need no buffer, such as nulls or the rows of no columns. Each that lacks even a bit is charged a
        // byte, so that a count alone cannot keep a run busy.
        let counts = batch.nodes().into_iter().flatten().map(|node| node.length()).chain([batch.length()]);
        let most_values = counts.max().unwrap_or(0) as usize;
        Ok(total.saturating_add(most_values.saturating_sub(total.saturating_add(body.len()).saturating_mul(8))))
    }
}

/// What a field will take when decoded. Stored fields can share their parts, so a small schema can stand for a huge
/// one.
fn field_bytes(field: arrow_ipc::Field<'_>) -> usize {
    let own =
        ITEM_BYTES + field.name().map_or(0, str::len) + notes_bytes(field.custom_metadata().into_iter().flatten());
    field.children().into_iter().flatten().map(field_bytes).fold(own, usize::saturating_add)
}

fn notes_bytes<'a>(notes: impl Iterator<Item = arrow_ipc::KeyValue<'a>>) -> usize {
    notes.map(|note| ITEM_BYTES + note.key().map_or(0, str::len) + note.value().map_or(0, str::len)).sum()
}

/// A stream may end after any whole message.
fn next_in_stream(meter: Meter<'_>, input: &mut Input) -> Result<Option<Framed>> {
    let cut_short = || damaged("it ends within a message");
    let mut prefix = Vec::new();
    if input.read(meter, &mut prefix, 4)? && prefix == CONTINUATION {
        input.read(meter, &mut prefix, 4)?;
    }
    let length = match prefix[..] {
        [] => 0,
        [a, b, c, d] | [_, _, _, _, a, b, c, d] => {
            usize::try_from(i32::from_le_bytes([a, b, c, d])).map_err(|_| cut_short())?
        }
        _ => return Err(cut_short()),
    };
    if length == 0 {
        return Ok(None);
    }
    let body_start = prefix.len() + length;
    let head = Framed { bytes: read_charged(meter, input, prefix, length)?, body_start };
    if head.bytes.len() < body_start {
        return Err(cut_short());
    }
    let body_bytes = usize::try_from(head.message()?.bodyLength()).map_err(damaged)?;
    let bytes = read_charged(meter, input, head.bytes.to_vec(), body_bytes)?;
    if bytes.len() - body_start < body_bytes { Err(cut_short()) } else { Ok(Some(Framed { bytes, body_start })) }
}
