using System.Runtime.InteropServices;
using Kdbus.Streams.Ports;
using Kdbus.Transport;

namespace Kdbus;

public sealed partial class BusConnection
{
    /// <summary>Opens a data stream. It has one publisher at a time, which policy must allow to own its name.</summary>
    /// <param name="name">The name of the stream, in the syntax of a well-known name.</param>
    /// <param name="options">The sizes that fix the stream's memory.</param>
    public StreamPublisher CreatePublisher(string name, PublisherOptions options) =>
        Blocking.Result(CreatePublisherAsync(name, options, blocking: true));

    /// <inheritdoc cref="CreatePublisher"/>
    public ValueTask<StreamPublisher> CreatePublisherAsync(string name, PublisherOptions options) =>
        CreatePublisherAsync(name, options, blocking: false);

    /// <summary>
    /// Subscribes to a data stream, which need not have a publisher yet. Policy must allow this connection to talk to its name.
    /// The subscriber gets each sample that is published after this returns, as far as its queue has room.
    /// </summary>
    /// <param name="name">The name of the stream.</param>
    /// <param name="options">The depth of the queue, and what happens when it is full.</param>
    public StreamSubscriber CreateSubscriber(string name, SubscriberOptions? options = null) =>
        Blocking.Result(CreateSubscriberAsync(name, options, blocking: true));

    /// <inheritdoc cref="CreateSubscriber"/>
    public ValueTask<StreamSubscriber> CreateSubscriberAsync(string name, SubscriberOptions? options = null) =>
        CreateSubscriberAsync(name, options, blocking: false);

    /// <summary>Lists the streams that this connection may see, oldest first. A broker without streams has none.</summary>
    internal List<StreamRecord> SurveyStreams()
    {
        List<StreamRecord> streams = [];
        for (bool hasMore = _channel.Has(BrokerFeatures.Streams); hasMore;)
        {
            var command = new StreamCommand { Port = new PortId(streams is [.., var last] ? last.Port.Value + 1 : 0) };
            (Outcome outcome, _) = Blocking.Result(StreamCommands.RunAsync(_channel, Operation.SurveyStreams, command, true));
            if (outcome.Refusal != Refusal.None)
                throw _channel.Failure("survey the streams", outcome.Refusal);
            (ulong offset, ulong size) = (outcome.Completion.Offset, outcome.Completion.Size);
            StreamRecord[] page = ReadSlice(offset, size, bytes => MemoryMarshal.Cast<byte, StreamRecord>(bytes).ToArray());
            streams.AddRange(page);
            hasMore = page.Length == StreamRecord.PageLength;
        }
        return streams;
    }

    private async ValueTask<StreamPublisher> CreatePublisherAsync(string name, PublisherOptions options, bool blocking)
    {
        ArgumentNullException.ThrowIfNull(options);
        return new(name, await PublisherPort.OpenAsync(_channel, name, options.ToShape(), blocking).ConfigureAwait(false));
    }

    private async ValueTask<StreamSubscriber> CreateSubscriberAsync(string name, SubscriberOptions? options, bool blocking) =>
        new(name, await SubscriberPort.OpenAsync(_channel, name, (options ?? new()).ToTerms(), blocking).ConfigureAwait(false));
}
