namespace Kdbus.Broker.Tests;

public sealed class IoctlHandleTests : IoctlTest
{
    [Fact]
    public void Open_ByEachKindOfPath_ReachesTheSameBus()
    {
        File.CreateSymbolicLink(Scratch["link"], Path.GetDirectoryName(BusPath));
        BusConnection service = Native(Service);
        string[] paths =
            [BusPath, MountedBus, BusPath[1..], Scratch["link/bus"], $"/sys/fs//kdbus/./{DomainLocation.UserBusName}/bus"];
        foreach (string path in paths)
        {
            Do($"open {path}");
            ulong id = (ulong)Number("hello");
            Do($"send {Service} hi");
            using Message message = service.Next();
            Assert.Equal(id, message.Sender.Value);
        }
        Assert.Equal("ENOENT", Raw.Ask("open /sys/fs/kdbus/1-missing/bus"));
    }

    [RootFact]
    [Trait("Promise", "policy/ioctl")]
    public void Open_AsAnotherUser_IsJudgedByTheModesBelowTheRoot()
    {
        using var open = OwnedBus.Create(
            "open", new() { DomainPath = Path.GetFullPath($"{BusPath}/../.."), Access = NodeAccess.World });
        Assert.Equal("EACCES", Raw.Ask($"open-as {RootOnly.OtherUser} {BusPath}"));
        Do($"open-as {RootOnly.OtherUser} {open.EndpointPath}");
    }

    [Fact]
    public void FileNamedLikeANode_IsOpenedMappedAndControlledByTheKernel()
    {
        Hello();
        File.WriteAllBytes(Scratch["bus"], new byte[4096]);
        Do($"open {Scratch["bus"]}", "map 4096 ReadWrite");
        Assert.Equal("ENOTTY", Raw.Ask("byebye"));
    }

    [Fact]
    [Trait("Promise", "pool/ioctl")]
    public void Map_AgainstTheRules_GivesTheModulesErrno()
    {
        Do($"open {MountedBus}");
        Assert.Equal("EBADFD", Raw.Ask("map 4096 Read"));
        Number("hello");
        Assert.Equal("EPERM", Raw.Ask("map 4096 ReadWrite"));
        Assert.Equal("EFAULT", Raw.Ask($"map {32 << 20} Read"));
        Do("byebye", "map 4096 Read");
    }

    [Fact]
    public void Command_WithABadPointerOrNumber_FailsAndSendsNothing()
    {
        BusConnection service = Native(Service);
        Hello();
        foreach (long address in new long[] { 0, 8, 4097, -4096 })
            Assert.Equal("EFAULT", Raw.Ask($"ioctl {(uint)Command.Send} {address}"));
        Assert.Equal("EFAULT", Raw.Ask($"send-from {Service} 4096"));
        Assert.Equal("EFAULT", Raw.Ask($"send-from {Service} {ulong.MaxValue - 2}"));
        Assert.Equal("ENOTTY", Raw.Ask($"ioctl {0x401895FF} 0"));
        Assert.False(service.TryReceive(out _));
    }

    [Fact]
    public void Poll_FollowsTheQueueAndTheConnection()
    {
        ConnectionId id = Hello();
        Assert.Equal("Writable", Raw.Ask("poll"));
        Native().SendBatch(id, ["a"u8.ToArray(), "b"u8.ToArray()]);
        foreach (string text in new[] { "a", "b" })
            Assert.Equal(("Readable, Writable", text), (Raw.Ask("poll"), Raw.Ask("receive")));
        Assert.Equal("Writable", Raw.Ask("poll"));
        Do("byebye");
        Assert.Contains("HangUp", Raw.Ask("poll"));
        Assert.Equal("ECONNRESET", Raw.Ask("receive"));
    }

    [Fact]
    public void Poll_OfAnActivatorWhoseMessagesMoved_IsQuietWithoutACommand()
    {
        Do($"open {MountedBus}");
        Number($"activate {Service}");
        Native().Send(Service, "wake up");
        Assert.Equal("Readable, Writable", Raw.Ask("poll"));
        using Message moved = Native(Service).Next();
        Assert.Equal(("wake up", "Writable"), (moved.Text, Raw.Ask("poll")));
    }

    [Fact]
    public void Close_OfTheLastCopy_HasTakenEffectByTheNextCommand()
    {
        BusConnection native = Native();
        Hello();
        Do($"own {RawService}", "move");
        native.Send(RawService, "after dup");
        Assert.Equal("after dup", Raw.Ask("receive"));
        Do("close");
        Hello();
        Do($"own {RawService}");
    }

    [Fact]
    public void Handle_InAChildProcess_IsTheSameConnection() => AssertUsableInChild("env");

    [NamespaceFact]
    public void Handle_InNewUserAndPidNamespaces_IsTheSameConnection() =>
        AssertUsableInChild("unshare,--map-root-user,--pid,--fork,--mount-proc");

    [Fact]
    public void Metadata_IsThatOfTheCallingThread()
    {
        BusConnection service = Native(Service, MetadataKinds.All);
        Hello();
        int processId = Number("pid");
        Raw.Tell($"on-thread worker send {Service} hi");
        using Message message = service.Next();
        ProcessIds ids = message.Metadata.ProcessIds.Value;
        Assert.Equal(((ulong)processId, Raw.ReadLine()), (ids.ProcessId, $"{ids.ThreadId}"));
        Assert.Equal(("worker", "dotnet"), (message.Metadata.ThreadName, message.Metadata.ProcessName));
    }

    private void AssertUsableInChild(string wrapper)
    {
        ConnectionId id = Hello();
        BusConnection native = Native();
        native.Send(id, "for the child");
        Assert.Equal("ok,ok,for the child", Raw.Ask($"in-child {wrapper} receive"));
        native.Send(id, "for the parent");
        Assert.Equal("for the parent", Raw.Ask("receive"));
    }
}
