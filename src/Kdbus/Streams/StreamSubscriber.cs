using System.Runtime.CompilerServices;
using Kdbus.Events;
using Kdbus.Streams.Ports;

namespace Kdbus;

/// <summary>
/// A reading end of a data stream, with a queue of its own. It waits while the stream has no publisher, and goes on with the next
/// one. Any number of threads may use it at once, and together they can hold four samples.
/// </summary>
public sealed class StreamSubscriber : IDisposable
{
    internal StreamSubscriber(string name, SubscriberPort port) => (Name, Port) = (name, port);

    /// <summary>The name of the stream.</summary>
    public string Name { get; }

    /// <summary>Whether the stream has a publisher now.</summary>
    public bool HasPublisher => Port.LiveLink is not null;

    /// <summary>How many samples were published for this subscriber that it will never get.</summary>
    public ulong LostSamples => Port.Lost;

    internal SubscriberPort Port { get; }

    /// <summary>Waits for the next sample, which the caller must dispose.</summary>
    public StreamSample Receive(CancellationToken cancellationToken = default)
    {
        Port.TryReceive(Clock.Never, cancellationToken, out SlotTicket ticket);
        return new StreamSample(Port, ticket);
    }

    /// <inheritdoc cref="Receive"/>
    public ValueTask<StreamSample> ReceiveAsync(CancellationToken cancellationToken = default) =>
        Port.ReceiveAsync(static (port, ticket) => new StreamSample(port, ticket), cancellationToken);

    /// <summary>Takes the next sample, which the caller must dispose. Returns false if none comes in time.</summary>
    /// <param name="sample">The sample.</param>
    /// <param name="timeout">How long to wait. By default it does not wait.</param>
    public bool TryReceive(out StreamSample sample, TimeSpan timeout = default)
    {
        bool isReceived = timeout == default
            ? Port.TryReceive(out SlotTicket ticket)
            : Port.TryReceive(Deadline.After(timeout), CancellationToken.None, out ticket);
        sample = isReceived ? new StreamSample(Port, ticket) : default;
        return isReceived;
    }

    /// <summary>
    /// Yields each sample as it arrives, and disposes it when the loop moves on. It ends when this subscriber or its connection
    /// is disposed, and throws if the bus goes away or ends the subscription.
    /// </summary>
    public IEnumerable<StreamSample> ReceiveAll(CancellationToken cancellationToken = default)
    {
        while (true)
        {
            StreamSample sample;
            try
            {
                sample = Receive(cancellationToken);
            }
            catch (ObjectDisposedException) when (Port.IsDisposed)
            {
                yield break;
            }
            using (sample)
                yield return sample;
        }
    }

    /// <inheritdoc cref="ReceiveAll"/>
    public async IAsyncEnumerable<StreamSample> ReceiveAllAsync(
        [EnumeratorCancellation] CancellationToken cancellationToken = default)
    {
        while (true)
        {
            StreamSample sample;
            try
            {
                sample = await ReceiveAsync(cancellationToken).ConfigureAwait(false);
            }
            catch (ObjectDisposedException) when (Port.IsDisposed)
            {
                yield break;
            }
            using (sample)
                yield return sample;
        }
    }

    /// <summary>Unsubscribes. Whatever is waiting throws <see cref="ObjectDisposedException"/>, and so do held samples.</summary>
    public void Dispose() => Port.Close();
}
