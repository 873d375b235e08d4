using System.Runtime.InteropServices;

namespace Kdbus.Protocol;

/// <summary>What <see cref="Command.AfBus"/> is to do. Results come as the offset and size of its completion.</summary>
internal enum AfBusVerb : ulong
{
    // These run on an unused handle and must be attested. Each makes the handle a socket, and returns its pool.

    /// <summary>On the control node: makes a bus with the given protocol. Gives the secret for <see cref="Claim"/>.</summary>
    Bind = 1,

    /// <summary>On the control node: becomes the master's end of the oldest unaccepted connection. Gives its address.</summary>
    Claim = 2,

    /// <summary>On the socket of a bus: becomes a client, of the given protocol, that has yet to connect.</summary>
    Open = 3,

    // On a listener.

    /// <summary>Starts serving the attached listening socket. The argument is 1 if each client needs a verdict.</summary>
    Listen = 10,
    AwaitClient = 11,

    /// <summary>Answers the request whose cookie is the argument, with 0 or an errno.</summary>
    Verdict = 12,
    SetSendBuffer = 13,
    SetQueueLimit = 14,

    // On an accepted socket.
    Join = 20,
    AddAddress = 21,
    RemoveAddress = 22,
    SetEavesdropping = 23,
    AddMatch = 24,
    RemoveMatch = 25,
    ClearMatches = 26,

    /// <summary>On a client: connects it. Gives its primary address, or the errno if the master refused it.</summary>
    Connect = 30,

    // On any socket.
    ShutDown = 40,
    SetPassCredentials = 41,

    /// <summary>Gives a slice with an <see cref="AfBusStatusRecord"/>.</summary>
    Status = 42,

    /// <summary>Gives a slice with the metadata items of the other end.</summary>
    DescribePeer = 43,
}

[Flags]
internal enum AfBusDirections : ulong
{
    None = 0,
    Receive = 1,
    Send = 2,
    Both = Receive | Send,
}

/// <summary>The fixed part of the AF_BUS command. For the verbs that take a match rule, that follows as a name item.</summary>
[StructLayout(LayoutKind.Sequential)]
internal struct AfBusCommand
{
    public const int Length = 48;

    public CommandHeader Header;
    public AfBusVerb Verb;
    public ulong Argument;
    public ulong SecondArgument;

    public static AfBusCommand Of(AfBusVerb verb, ulong argument = 0, ulong secondArgument = 0) =>
        new() { Header = { Size = Length }, Verb = verb, Argument = argument, SecondArgument = secondArgument };
}

/// <summary>The wire form of an <see cref="AfBusStatus"/>. The last two fields are 0 or 1.</summary>
[StructLayout(LayoutKind.Sequential)]
internal readonly record struct AfBusStatusRecord(
    long QueuedBytes, long SendBufferUse, long PeerQueueLength, AfBusEvents Events,
    ushort IsPeerQueueFull, ushort IsPeerHoldingUpSenders);

internal static class AfBusLimits
{
    public const long PoolSize = 16 << 20;

    /// <summary>The bytes of its sender's buffer that a packet takes in addition to its length.</summary>
    public const int PacketOverhead = 32;
    public const int DefaultSendBuffer = 208 * 1024;
    public const int MasterQueueLimit = 10;
    public const int AddressesPerClient = 1024;
    public const int QueuedDescriptors = 256;
}
