namespace Kdbus.Comparison.Reporting;

/// <summary>A figure of <c>kdbus bench</c> in the docs.</summary>
/// <param name="Key">Its key.</param>
/// <param name="Meaning">What is measured. With a baseline, it says what differs from that.</param>
/// <param name="Baseline">The key of the figure that it is divided by.</param>
internal sealed record SuiteRow(string Key, string Meaning, string? Baseline = null);

/// <summary>Which figures of <c>kdbus bench</c> stand in which section of performance.md, and what is said of each.</summary>
internal static class SuiteTables
{
    public static IReadOnlyDictionary<string, SuiteRow[]> BySection { get; } = new Dictionary<string, SuiteRow[]>
    {
        ["scaling"] =
        [
            new("clients256_over_32_ratio", "The time for each call with 256 blocking clients, over that with 32"),
            new("clients256_async_over_32_ratio", "The same for clients that await"),
            new("idle_lanes_call_us", "A blocking call to a service with 256 other clients, which were busy and are now silent"),
            new("idle_lanes_none_call_us", "The same call to a service without them"),
            new("idle_lanes_call_ratio", "The first of those two over the second"),
            new("connections1_threads", "The threads of a client process with one busy, awaiting connection"),
            new("connections200_threads", "The same with 200 connections to one service"),
        ],
        ["allocations"] =
        [
            new("awaited_client_allocated_bytes", "One call at a time: the client"),
            new("awaited_service_allocated_bytes", "The service"),
            new("concurrent_client_allocated_bytes", "64 at once: the client"),
            new("concurrent_service_allocated_bytes", "The service"),
            new("routed_async_client_allocated_bytes", "One at a time, with `Lanes = false`: the client"),
            new("routed_async_service_allocated_bytes", "The service"),
            new("routed_async64_client_allocated_bytes", "64 at once, with `Lanes = false`: the client"),
            new("routed_async64_service_allocated_bytes", "The service"),
        ],
        ["calls"] =
        [
            new("socket_call_us", "A bare Unix socket. Both ends sleep while they wait"),
            new("broker_call_nospin_us", "`Call` and `Reply` through the broker. All three processes sleep", "socket_call_us"),
            new("lane_call_nospin_us", "`Call` and `Reply` on a lane. Both ends sleep", "socket_call_us"),
            new("socket_call_spin_us", "A bare Unix socket. Both ends poll"),
            new("broker_call_us", "`Call` and `Reply` through the broker. All three processes poll", "socket_call_spin_us"),
            new("lane_call_us", "`Call` and `Reply` on a lane. Both ends poll", "socket_call_spin_us"),
            new("ioctl_call_us", "Raw ioctls under `kdbus run --ioctl`: SEND, `poll`, RECV, the reply's SEND and two FREEs"),
        ],
        ["streams"] =
        [
            new("socket_stream_per_s", "A bare Unix socket, with one write for each message"),
            new("broker_unbatched_stream_per_s", "One `Send` for each message, which waits for the broker to accept it",
                "socket_stream_per_s"),
            new("lane_unbatched_stream_per_s", "One `Send` for each message, on a lane", "socket_stream_per_s"),
            new("socket_batched_stream_per_s", "A bare Unix socket, with one write for 1,024 messages"),
            new("broker_stream_per_s", "One `SendBatch` for 1,024 messages, which the broker routes one by one",
                "socket_batched_stream_per_s"),
            new("lane_stream_per_s", "One `SendBatch` for 1,024 messages, on a lane", "socket_batched_stream_per_s"),
        ],
        ["multicast"] =
        [
            new("relay_multicast_per_s", "A relay process, with one write for each message and receiver"),
            new("afbus_multicast_per_s", "One `SendTo` for each message. The broker wakes the receivers in batches",
                "relay_multicast_per_s"),
            new("relay_batched_multicast_per_s", "One write for 256 messages. The relay passes on all that it has in one write"),
            new("afbus_batched_multicast_per_s", "One `SendBatchTo` for 256 messages, which the broker routes one by one",
                "relay_batched_multicast_per_s"),
        ],
        ["signals"] =
        [
            new("publish_socket_us", "Four bare Unix sockets, with one write for each message and reader"),
            new("publish_stream_us", "One `Publish` for each message", "publish_socket_us"),
        ],
        ["pairs"] =
        [
            new("pairs_nospin_calls_per_s", "Clients and services sleep while they wait"),
            new("pairs_calls_per_s", "They poll, as they do by default", "pairs_nospin_calls_per_s"),
        ],
        ["growth"] =
        [
            new("growth_call_ratio", "A call by name through the broker"),
            new("growth_broadcast_ratio", "A native broadcast to one subscriber"),
            new("growth_dbus_signal_ratio", "A signal from one D-Bus socket to another"),
            new("growth_name_change_ratio", "Taking a name and releasing it"),
        ],
        ["data-streams"] =
        [
            new("stream_round_trip_us", "64 bytes there and back", "socket_call_us"),
            new("shared_frame_8mib_us", "An 8 MiB frame on one bare shared mapping. Both ends poll"),
            new("stream_frame_8mib_us", "The same frame, loaned from a stream", "shared_frame_8mib_us"),
            new("stream_untouched_64b_us", "A sample of 64 bytes that neither end touches"),
            new("stream_untouched_64mib_us", "The same with 64 MiB", "stream_untouched_64b_us"),
            new("stream_publisher_allocated_bytes", "Managed memory for a 64-byte sample and its answer: the publisher"),
            new("stream_subscriber_allocated_bytes", "The subscriber"),
        ],
        ["memfds"] =
        [
            new("memfd_1mib_us", "A memfd of 1 MiB"),
            new("memfd_64mib_us", "A memfd of 64 MiB", "memfd_1mib_us"),
        ],
        ["resources"] =
        [
            new("broker_allocated_bytes_per_message", "Managed memory that the broker allocates, over calls and a stream"),
            new("client_allocated_bytes_per_message", "The same for a client that uses the blocking methods"),
            new("broker_burst_shared_kib", "The broker's shared memory just after a client has received and freed 8 MiB"),
            new("broker_rested_shared_kib", "The same three seconds later"),
            new("broker_idle_cpu_us_per_s", "The broker's CPU time while its clients are silent. Closing an idle lane counts"),
        ],
    };
}
