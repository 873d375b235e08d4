using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Kdbus.Streams.Ports;

namespace Kdbus;

/// <summary>
/// A received sample. It lies in the publisher's memory, and is valid until it is disposed or its subscription ends.
/// A hostile publisher can change it while it is being read. If the publisher is not trusted, read it once with
/// <see cref="CopyTo"/> or <see cref="Read"/>, and check the copy.
/// </summary>
public readonly struct StreamSample : IDisposable
{
    private readonly SubscriberPort? _port;
    private readonly SlotTicket _ticket;

    internal StreamSample(SubscriberPort port, SlotTicket ticket) => (_port, _ticket) = (port, ticket);

    /// <summary>Its bytes, in place. Do not keep the span beyond the sample.</summary>
    public ReadOnlySpan<byte> Payload
    {
        get
        {
            Mapping payload = Held.Payload;
            return payload.Span(0, (int)payload.Length);
        }
    }

    /// <summary>Its number. Each publisher counts from 1, so a gap shows where samples were lost.</summary>
    public ulong Number => Held.Number;

    /// <summary>The connection that published it. The bus vouches for this.</summary>
    public ConnectionId Publisher => Held.Link.Publisher.Id;

    /// <summary>Who the publisher was when it connected, or null if it withholds its credentials.</summary>
    public CredentialsAtConnect? PublisherAtConnect =>
        Held.Link.Publisher is { HasCredentials: not 0 } who ? new CredentialsAtConnect(who.User, who.Group, who.Process) : null;

    private ref readonly HeldSample Held =>
        ref (_port ?? throw new InvalidOperationException("This sample was not received.")).SampleOf(_ticket);

    /// <summary>Returns the start of the sample as a struct, in place.</summary>
    public ref readonly T As<T>() where T : unmanaged => ref MemoryMarshal.AsRef<T>(StructBytes<T>(Payload));

    /// <summary>Copies the start of the sample into a struct, which the publisher cannot change.</summary>
    public T Read<T>() where T : unmanaged
    {
        T copy = As<T>();
        ConfirmCopy();
        return copy;
    }

    /// <summary>Copies the sample to where the publisher cannot change it, and returns its length.</summary>
    public int CopyTo(Span<byte> destination)
    {
        ReadOnlySpan<byte> payload = Payload;
        if (!payload.TryCopyTo(destination))
        {
            throw new ArgumentException(
                $"The sample has {payload.Length} bytes, and the destination only {destination.Length}.", nameof(destination));
        }
        ConfirmCopy();
        return payload.Length;
    }

    /// <summary>Lets the publisher reuse the buffer.</summary>
    public void Dispose() => _port?.Release(_ticket);

    /// <summary>Throws if the subscription has ended during a copy, so that the buffer may have been reused.</summary>
    private void ConfirmCopy()
    {
        // This also keeps the compiler from reading the sample again in place of the copy.
        Volatile.ReadBarrier();
        _ = Held;
    }

    private static ReadOnlySpan<byte> StructBytes<T>(ReadOnlySpan<byte> payload) where T : unmanaged =>
        payload.Length >= Unsafe.SizeOf<T>() ? payload : throw new InvalidDataException(
            $"The sample has {payload.Length} bytes, and a {typeof(T).Name} needs {Unsafe.SizeOf<T>()}.");
}
