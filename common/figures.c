/* SPDX-License-Identifier: MIT */
#include "common/figures.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

bool figures_read(struct figures *figures, const char *folder, const char *name)
{
	char path[PATH_MAX];
	bool fits = snprintf(path, sizeof(path), "%s/%s", folder, name) < PATH_MAX;
	int fd = fits ? open(path, O_RDONLY | O_CLOEXEC) : -1;
	ssize_t length = fd < 0 ? -1 : read(fd, figures->text, sizeof(figures->text) - 1);

	if (fd >= 0)
		close(fd);
	figures->text[length > 0 ? length : 0] = '\0';
	return length > 0;
}

uint64_t figure(const struct figures *figures, const char *label, uint64_t absent)
{
	const char *line = figures->text;
	size_t length = strlen(label);
	char *end;

	for (; strncmp(line, label, length) != 0; line++)
		if (!(line = strchr(line, '\n')))
			return absent;

	uint64_t value = strtoull(line + length, &end, 10);

	if (end == line + length)
		return absent;
	return strncmp(end, " kB", 3) ? value : value << 10;
}

uint64_t figure_in_stat(const char *folder, unsigned field, uint64_t absent)
{
	struct figures stat;

	figures_read(&stat, folder, "stat");

	/* The second field is a name, which may hold anything. */
	const char *gap = strrchr(stat.text, ')');

	for (unsigned passed = 2; gap && passed < field; passed++)
		gap = strchr(gap + 1, ' ');
	return gap ? strtoull(gap, NULL, 10) : absent;
}
