# SPDX-License-Identifier: MIT
# Reads a web server's log, and adds up the bytes that were sent with each status.
requests = File.foreach(ARGV[0]).map(&:split)
requests.group_by { |request| request[3] }.sort.each do |status, group|
  puts "#{status} #{group.size} #{group.sum { |request| request[4].to_i }}"
end
