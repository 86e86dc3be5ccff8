// SPDX-License-Identifier: MIT
// A message bus in the modern style, of which only the compiling is timed.
#include <algorithm>
#include <functional>
#include <iostream>
#include <map>
#include <memory>
#include <optional>
#include <regex>
#include <sstream>
#include <tuple>
#include <unordered_map>
#include <variant>
#include <vector>

template <int Kind> struct Message {
	std::tuple<int, std::string, std::optional<std::array<char, Kind + 1>>> fields;

	bool operator<(const Message &other) const { return fields < other.fields; }
};

template <typename M> class Topic {
	std::vector<std::function<void(const M &)>> subscribers;
	std::map<std::string, std::vector<M>> history;

public:
	template <typename F> void subscribe(F f) { subscribers.emplace_back(std::move(f)); }

	void publish(const M &message)
	{
		auto &earlier = history[std::get<1>(message.fields)];

		earlier.push_back(message);
		std::sort(earlier.begin(), earlier.end());
		for (auto &subscriber : subscribers)
			subscriber(message);
	}
};

template <typename... Ms> class Bus {
	std::tuple<Topic<Ms>...> topics;

public:
	using Any = std::variant<Ms...>;

	Bus()
	{
		(std::get<Topic<Ms>>(topics).subscribe(
			 [](const Ms &message) { std::cout << std::get<0>(message.fields); }),
		 ...);
	}

	void publish(const Any &any)
	{
		std::visit([&](const auto &message) {
			std::get<Topic<std::decay_t<decltype(message)>>>(topics).publish(message);
		}, any);
	}
};

template <int... Kinds> void serve(std::integer_sequence<int, Kinds...>)
{
	using Network = Bus<Message<Kinds>...>;
	const std::unordered_map<int, typename Network::Any> blank{ { Kinds, Message<Kinds>{} }... };
	const std::regex request("send ([0-9]+)");
	auto bus = std::make_shared<Network>();
	std::smatch match;

	for (std::string line; std::getline(std::cin, line);)
		if (std::regex_match(line, match, request))
			bus->publish(blank.at(std::stoi(match[1])));
}

int main()
{
	serve(std::make_integer_sequence<int, 3 * SCALE>{});
}
