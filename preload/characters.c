/* SPDX-License-Identifier: MIT */
/*
 * Once the agent's threads exist, libc locks a stream for every character, which takes ten times
 * as long as the rest. They use no stream, so a program of one thread still needs no lock.
 */
#include "libclient/private.h"
#include "preload/native.h"

#include <stdio.h>

static bool is_alone(void)
{
	const _Atomic unsigned *threads = client_libc_threads;

	return threads && *threads == 1;
}

static bool has_character(const FILE *stream)
{
	return is_alone() && stream->_IO_read_ptr < stream->_IO_read_end;
}

static bool has_room(const FILE *stream)
{
	return is_alone() && stream->_IO_write_ptr < stream->_IO_write_end;
}

int getc(FILE *stream)
{
	return has_character(stream) ? getc_unlocked(stream) : next()->getc(stream);
}

int fgetc(FILE *stream)
{
	return has_character(stream) ? getc_unlocked(stream) : next()->fgetc(stream);
}

int getchar(void)
{
	return has_character(stdin) ? getc_unlocked(stdin) : next()->getchar();
}

int putc(int character, FILE *stream)
{
	return has_room(stream) ? putc_unlocked(character, stream)
				: next()->putc(character, stream);
}

int fputc(int character, FILE *stream)
{
	return has_room(stream) ? putc_unlocked(character, stream)
				: next()->fputc(character, stream);
}

int putchar(int character)
{
	return has_room(stdout) ? putc_unlocked(character, stdout) : next()->putchar(character);
}
