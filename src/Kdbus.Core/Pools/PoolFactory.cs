using Kdbus.Core.Accounting;
using Kdbus.Core.Resources;
using Kdbus.Core.State;

namespace Kdbus.Core.Pools;

/// <summary>Makes the pools of clients, and charges them to their accounts.</summary>
internal sealed class PoolFactory(DomainResources resources, PoolBuffers buffers)
{
    /// <summary>Checks that there is room for one more connection, with a pool of the given size.</summary>
    public static Refusal CheckRoom(Connection connection, ulong poolSize, SignalQueue signals = default)
    {
        (Account account, Limits limits) = (connection.Account, connection.Limits);
        if (connection.Bus.CheckRoomFor(connection) is var full and not Refusal.None)
            return full;
        bool fits = poolSize <= (ulong)limits.PoolSize
            && account.PoolBytes.HasRoomFor((long)poolSize + signals.Bytes, limits.PoolBytesPerUser);
        return fits ? Refusal.None : Refusal.PoolTooLarge;
    }

    /// <summary>Makes a pool, which is charged until its inbox is closed. Null if the system has no memory for it.</summary>
    public Pool? Create(Connection connection, long size, SignalQueue signals = default)
    {
        if (resources.Host.CreatePool(size + signals.Bytes) is not IPoolMemory memory)
            return null;
        connection.Account.PoolBytes.Add(size + signals.Bytes);
        return CreateUncharged(memory, size, signals);
    }

    /// <summary>Makes a pool for a connection of the broker's own.</summary>
    public Pool CreateUncharged(IPoolMemory memory, long size, SignalQueue signals = default) =>
        new(memory, size, resources.Limits.SlicesPerPool, buffers.SpareSlices, signals);

    /// <summary>
    /// Moves the charge for a connection and its pool to the account of <paramref name="payer"/>. The connection must have sent
    /// nothing yet.
    /// </summary>
    public static Refusal MoveCharge(PoolInbox inbox, Connection payer)
    {
        (Account from, Account to) = (inbox.Owner.Account, payer.Account);
        if (from != to && CheckRoom(payer, (ulong)inbox.Pool.Size) is var full and not Refusal.None)
            return full;
        from.Connections.Remove(1);
        from.PoolBytes.Remove(inbox.Pool.Size);
        to.Connections.Add(1);
        to.PoolBytes.Add(inbox.Pool.Size);
        inbox.Owner.Account = to;
        return Refusal.None;
    }
}
