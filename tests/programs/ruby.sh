# shellcheck shell=bash
# Ruby, which aligns each page of its heap by mapping twice as much and trimming the front.
# shellcheck source=tests/programs/lib.sh
. "$TOP_SRCDIR/tests/programs/lib.sh"

need ruby
in_every_way 40M ruby -e 'rows = (1..600_000).map { |i| ["row #{i}", i] }
Process.wait(fork { puts rows.sum { |text, number| text.size + number } })
GC.start
puts rows.last
abort "a mapping for each page" if File.readlines("/proc/self/maps").size > 2000'
