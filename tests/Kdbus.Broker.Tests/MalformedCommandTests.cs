namespace Kdbus.Broker.Tests;

public sealed class MalformedCommandTests : ServedTest
{
    private const ulong End = ChannelLayout.Size;

    private static readonly Dictionary<string, (Errno Expected, Func<RawClient, ConnectionId, Errno> Run)> Commands = new()
    {
        ["unknown command"] = (Errno.ENOTTY, (raw, _) => raw.Run((Command)0x1234, raw.PutName(Service))),
        ["struct in the rings"] = (Errno.EFAULT, (raw, _) => raw.Run(Command.NameAcquire, ChannelLayout.Submissions)),
        ["struct beyond the channel"] = (Errno.EFAULT, (raw, _) => raw.Run(Command.NameAcquire, End)),
        ["address that wraps"] = (Errno.EFAULT, (raw, _) => raw.Run(Command.NameAcquire, ulong.MaxValue - 7)),
        ["struct across the end"] = (Errno.EFAULT, (raw, _) => AcquireWithSize(raw, End - 32, 64)),
        ["size too small"] = (Errno.EINVAL, (raw, _) => AcquireWithSize(raw, raw.PutName(Service), 8)),
        ["size too large"] = (Errno.EMSGSIZE, (raw, _) => AcquireWithSize(raw, raw.PutName(Service), 1UL << 40)),
        ["item cut off"] = (Errno.EINVAL, (raw, _) => AcquireWithSize(raw, raw.PutName(Service), 48)),
        ["unknown flag"] = (Errno.EINVAL, (raw, _) => raw.Run(Command.NameAcquire, raw.PutName(Service, 1UL << 40))),
        ["free of no slice"] = (Errno.ENXIO, (raw, _) => raw.Run(Command.Free, raw.Put(new FreeCommand { Offset = 4096 }))),
        ["message beyond the channel"] =
            (Errno.EFAULT, (raw, _) => raw.Run(Command.Send, raw.Put(new SendCommand { MessageAddress = End }))),
        ["vec across the end"] = (Errno.EFAULT, (raw, to) => Send(raw, to, ItemType.PayloadVec, new PayloadVec(16, End - 8))),
        ["vec in the rings"] = (Errno.EFAULT, (raw, to) => Send(raw, to, ItemType.PayloadVec, new PayloadVec(16, 8))),
        ["descriptor without attachment"] = (Errno.EBADF, (raw, to) => Send(raw, to, ItemType.Descriptors, 0)),
        ["descriptor beyond attachment"] = (Errno.EBADF, (raw, to) => Send(raw, to, ItemType.Descriptors, 1, raw.PoolFile)),
        ["socket as descriptor"] = (Errno.EOPNOTSUPP, (raw, to) => Send(raw, to, ItemType.Descriptors, 0, raw.Socket.Descriptor)),
        ["memfd that can be written"] =
            (Errno.ETXTBSY, (raw, to) => Send(raw, to, ItemType.PayloadMemfd, new PayloadMemfd(0, 8, 0), raw.ChannelFile)),
    };

    public static TheoryData<string> Faults => [.. Commands.Keys];

    [Theory]
    [MemberData(nameof(Faults))]
    public void Command_Malformed_GetsItsErrnoAndChangesNothing(string fault)
    {
        using BusConnection witness = Broker.Connect();
        using RawClient raw = ConnectRaw();
        var (holdings, listed) = (Broker.Holdings, witness.List());

        Assert.Equal(Commands[fault].Expected, Commands[fault].Run(raw, witness.Id));

        Assert.Equal(listed, witness.List());
        Assert.False(witness.TryReceive(out _));
        Assert.Equal(Errno.None, raw.Run(Command.NameAcquire, raw.PutName(Service)));
        Assert.True(Broker.Holdings.Descriptors <= holdings.Descriptors);
    }

    private static Errno AcquireWithSize(RawClient raw, ulong address, ulong size)
    {
        raw.Channel.At<ulong>((long)address) = size;
        return raw.Run(Command.NameAcquire, address);
    }

    private static Errno Send<T>(RawClient raw, ConnectionId to, ItemType type, T item, params Descriptor[] attached)
        where T : unmanaged
    {
        SubmissionFlags flags = attached.Length == 0 ? SubmissionFlags.None : SubmissionFlags.Attached;
        return raw.Run(Command.Send, raw.PutSend(to, addItems: items => items.Add(type, item)), flags, attached);
    }
}
