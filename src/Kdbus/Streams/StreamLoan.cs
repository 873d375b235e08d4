using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Kdbus.Streams.Ports;

namespace Kdbus;

/// <summary>A buffer of a stream, in which the publisher writes one sample. Publishing or disposing ends the loan.</summary>
public readonly struct StreamLoan : IDisposable
{
    private readonly PublisherPort? _port;
    private readonly SlotTicket _ticket;

    internal StreamLoan(PublisherPort port, SlotTicket ticket) => (_port, _ticket) = (port, ticket);

    /// <summary>The bytes of the sample. Do not keep the span beyond the loan.</summary>
    public Span<byte> Payload => Port.BytesOf(_ticket);

    private PublisherPort Port => _port ?? throw new InvalidOperationException("This loan was not made by a publisher.");

    /// <summary>Returns the start of the sample as a struct, to be written in place.</summary>
    public ref T As<T>() where T : unmanaged => ref MemoryMarshal.AsRef<T>(StructBytes<T>(Payload));

    /// <summary>Shortens the sample, for when its length is known only once it is written.</summary>
    public void Truncate(int length) => Port.Truncate(_ticket, length);

    /// <summary>Hands the sample to all subscribers. It waits while one of them holds the publisher back.</summary>
    /// <param name="cancellationToken">Ends that wait. The loan then stays open.</param>
    public void Publish(CancellationToken cancellationToken = default) => Port.Publish(_ticket, cancellationToken);

    /// <inheritdoc cref="Publish"/>
    public ValueTask PublishAsync(CancellationToken cancellationToken = default) => Port.PublishAsync(_ticket, cancellationToken);

    /// <summary>Publishes the sample, unless it would have to wait for a subscriber or a stopped broker.</summary>
    /// <returns>False if it was not published. The loan then stays open.</returns>
    public bool TryPublish() => Port.TryPublish(_ticket);

    /// <summary>Gives the buffer back, unless it has been published.</summary>
    public void Dispose() => _port?.Return(_ticket);

    private static Span<byte> StructBytes<T>(Span<byte> payload) where T : unmanaged =>
        payload.Length >= Unsafe.SizeOf<T>() ? payload : throw new InvalidOperationException(
            $"The loan has {payload.Length} bytes, and a {typeof(T).Name} needs {Unsafe.SizeOf<T>()}.");
}
