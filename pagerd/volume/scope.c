/* SPDX-License-Identifier: MIT */
/*
 * A commit's records are put between two lists of the pages that they alter. If damage
 * makes a record unreadable, either list tells a salvage which pages are in doubt.
 */
#include "pagerd/volume/record.h"

struct span record_span(const struct record *record)
{
	struct span span = { record->subject, record->argument, 0 };

	if (record->kind == RECORD_PAGES)
		span.count = record->payload_bytes / sizeof(struct entry);
	else if (record->kind == RECORD_LEAF)
		span.count = NODE_FANOUT;
	else if (record->kind == RECORD_CLEAR)
		span.count = record->payload[0];
	else if (record->kind == RECORD_SHARE)
		span.count = node_pages((unsigned)((const struct share *)record->payload)->level);
	else if (record->kind == RECORD_REMOVE)
		span.count = PAGEMAP_PAGES;
	return span;
}

static void list_spans(struct records *spans, const uint8_t *bytes, size_t count)
{
	for (size_t at = 0; at < count; at += record_bytes((const void *)(bytes + at))) {
		struct span span = record_span((const void *)(bytes + at));
		struct span *last =
			spans->count ? (struct span *)(void *)(spans->bytes + spans->count) - 1
				     : NULL;

		if (!span.count)
			continue;
		if (last && last->item == span.item && last->page + last->count == span.page)
			last->count += span.count;
		else
			records_append(spans, &span, sizeof(span));
	}
}

void record_scope(struct records *records)
{
	struct records spans = { 0 }, inner = *records;

	list_spans(&spans, inner.bytes, inner.count);
	if (inner.count && spans.count <= UINT16_MAX) {
		*records = (struct records){ 0 };
		record_add(records, RECORD_SCOPE_BEGIN, 0, inner.count, spans.bytes, spans.count);
		records_append(records, inner.bytes, inner.count);
		record_add(records, RECORD_SCOPE_END, 0, inner.count, spans.bytes, spans.count);
		records_free(&inner);
	}
	records_free(&spans);
}
