using System.Globalization;

namespace Kdbus;

/// <summary>An address on an AF_BUS bus: a 16-bit prefix and a 48-bit client part.</summary>
/// <param name="Value">Both parts as one number, with the prefix on top.</param>
public readonly record struct AfBusAddress(ulong Value)
{
    private const int ClientBits = 48;
    private const ulong AllClients = (1UL << ClientBits) - 1;

    /// <summary>Joins a prefix and a client part, which must fit in 48 bits.</summary>
    public AfBusAddress(ushort prefix, ulong client)
        : this(((ulong)prefix << ClientBits) | client) => ArgumentOutOfRangeException.ThrowIfGreaterThan(client, AllClients);

    /// <summary>The address of the master. As a destination it means the other end of the sender's connection.</summary>
    public static AfBusAddress Master => default;

    /// <summary>The top 16 bits. Prefix 0 holds the addresses that clients get when they connect.</summary>
    public ushort Prefix => (ushort)(Value >> ClientBits);

    /// <summary>The low 48 bits.</summary>
    public ulong Client => Value & AllClients;

    /// <summary>Whether it stands for all clients that have an address in its prefix.</summary>
    public bool IsMulticast => Client == AllClients;

    /// <summary>The address of all joined clients that have an address in the prefix.</summary>
    public static AfBusAddress Multicast(ushort prefix) => new(prefix, AllClients);

    /// <summary>Prefix and client part in hexadecimal, such as <c>1/2a</c>.</summary>
    public override string ToString() => string.Create(CultureInfo.InvariantCulture, $"{Prefix:x}/{Client:x}");
}
