using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Kdbus.Streams.Ports;

namespace Kdbus;

/// <summary>
/// The writing end of a data stream. It loans buffers that its subscribers can see, so a sample is written once and never copied.
/// Any number of threads may use it at once.
/// </summary>
public sealed class StreamPublisher : IDisposable
{
    internal StreamPublisher(string name, PublisherPort port) => (Name, Port) = (name, port);

    /// <summary>The name of the stream.</summary>
    public string Name { get; }

    /// <summary>How many subscribers the next sample would reach.</summary>
    public int SubscriberCount => Port.SubscriberCount;

    internal PublisherPort Port { get; }

    /// <summary>
    /// Loans a buffer to write a sample in. It may still hold an earlier sample. A buffer is always free, whatever the
    /// subscribers do, and four loans can be open at once.
    /// </summary>
    /// <param name="length">The bytes of the sample.</param>
    public StreamLoan Loan(int length) => new(Port, Port.Loan(length));

    /// <summary>Loans a buffer, copies the bytes into it, and publishes it.</summary>
    /// <param name="sample">The bytes of the sample.</param>
    /// <param name="cancellationToken">Ends the wait for a subscriber that holds the publisher back.</param>
    public void Publish(ReadOnlySpan<byte> sample, CancellationToken cancellationToken = default)
    {
        using StreamLoan loan = Loan(sample.Length);
        sample.CopyTo(loan.Payload);
        loan.Publish(cancellationToken);
    }

    /// <summary>Loans a buffer, copies a struct into it, and publishes it.</summary>
    public void Publish<T>(in T sample) where T : unmanaged
    {
        using StreamLoan loan = Loan(Unsafe.SizeOf<T>());
        MemoryMarshal.Write(loan.Payload, in sample);
        loan.Publish();
    }

    /// <summary>
    /// Closes the stream. Its subscribers can read what they have queued, and then wait for the next publisher.
    /// </summary>
    public void Dispose() => Port.Close();
}
