namespace Kdbus.Core;

/// <summary>Charges a connection and its pool to an account, from its start to its end.</summary>
internal static class PoolCharges
{
    /// <summary>Whether there is room for one more connection, with a pool of that size.</summary>
    public static Refusal CheckRoom(Connection connection, ulong poolSize)
    {
        (Account account, Limits limits) = (connection.Account, connection.Limits);
        if (connection.Bus.CheckRoomFor(connection) is var full and not Refusal.None)
            return full;
        return poolSize > (ulong)limits.PoolSize || !account.PoolBytes.HasRoomFor((long)poolSize, limits.PoolBytesPerUser)
            ? Refusal.PoolTooLarge
            : Refusal.None;
    }

    /// <summary>Charges the pool to the connection, until <see cref="Dismantle"/>. Null if the system has none to give.</summary>
    public static Pool? MakePool(Connection connection, long size)
    {
        Domain domain = connection.Bus.Domain;
        if (domain.Host.CreatePool(size) is not IPoolMemory memory)
            return null;
        connection.Account.PoolBytes.Add(size);
        return new Pool(memory, size, domain.Limits.SlicesPerPool, domain.SpareSlices);
    }

    /// <summary>Has the account of <paramref name="payer"/> take over a connection that has sent nothing yet.</summary>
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

    /// <summary>Ends the connection, and gives its pool back.</summary>
    public static void Dismantle(PoolInbox inbox)
    {
        Connection connection = inbox.Owner;
        connection.Bus.RemoveClient(connection);
        connection.Account.PoolBytes.Remove(inbox.Pool.Size);
        inbox.Pool.Memory.Dispose();
    }
}
