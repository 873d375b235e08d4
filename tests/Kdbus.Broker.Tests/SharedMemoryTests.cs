using System.Runtime.InteropServices;

namespace Kdbus.Broker.Tests;

public sealed partial class SharedMemoryTests : ServedTest
{
    [Fact]
    public void Receive_ThatMakesRoomForOwnWaitingSend_KeepsItsDescriptor()
    {
        using RawClient raw = ConnectRaw();
        ulong withFile = raw.PutSend(raw.Id, addItems: items => items.Add(ItemType.Descriptors, 0)), plain = raw.PutSend(raw.Id);
        Assert.Equal(Errno.None, raw.Run(Command.Send, withFile, SubmissionFlags.Attached, raw.PoolFile));
        while (raw.Run(Command.Send, plain) == Errno.None)
        {
        }

        uint send = raw.Submit(Command.Send, plain, SubmissionFlags.WaitForRoom);
        uint receive = raw.Submit(Command.Receive, raw.Put(default(ReceiveCommand)));
        raw.Ring();

        Completion[] completions = [raw.NextCompletion(), raw.NextCompletion()];
        Assert.Equal([(send, 0), (receive, 1)], completions.Select(done => (done.Tag, (int)done.DescriptorCount)).Order());
    }

    [Fact]
    [Trait("Promise", "pool/native-and-afbus")]
    public void Pool_InTheClientsHands_CanOnlyBeRead()
    {
        const int PunchHole = 3;
        using RawClient raw = ConnectRaw();
        Files.Open(Files.WorkingDirectory, Files.PathOf(raw.PoolFile), OpenFlags.ReadWrite, out Descriptor reopened)
            .OrThrow("reopen");

        foreach (Descriptor pool in new[] { raw.PoolFile, reopened })
        {
            Assert.Equal(SystemError.NotPermitted, pool.Write("x"u8).Error);
            Assert.Equal(SystemError.NotPermitted, Mapping.OfFile(pool, 4096, Protection.ReadWrite, out _).Error);
            Assert.Equal(SystemError.NotPermitted, Memfd.Resize(pool, 0).Error);
            Assert.Equal(SystemError.NotPermitted, Memfd.Resize(pool, 2 * RawClient.PoolSize).Error);
            Assert.Equal(SystemError.NotPermitted, SystemResult.Of(fallocate(pool.Number, PunchHole, 0, 4096)).Error);
        }
        Assert.Equal(SystemError.AccessDenied, SystemResult.Of(mprotect(raw.Pool.Address, 4096, Protection.ReadWrite)).Error);
        reopened.Close();
    }

    [Fact]
    public void ReceiveAndFree_BrokerStopped_NeedNoRoundTrip()
    {
        using BusConnection sender = Broker.Connect(), receiver = Broker.Connect();
        for (int i = 0; i < 100; i++)
            sender.Send(receiver.Id, $"{i}");

        Broker.WhileStopped(() => Assert.True(Task.Run(ReceiveAll).Wait(Patience.Limit)));

        Assert.True(receiver.TryByeBye());

        void ReceiveAll()
        {
            for (int i = 0; i < 100; i++)
            {
                using Message message = receiver.Receive();
                Assert.Equal($"{i}", message.Text);
            }
        }
    }

    [Fact]
    public void Release_WithoutADoorbell_IsCollectedBeforeASendIsRefused()
    {
        using BusConnection sender = Broker.Connect();
        using RawClient raw = ConnectRaw();
        for (int i = 0; i < 20; i++)
        {
            ulong cookie = sender.Send(raw.Id, new byte[RawClient.PoolSize / 8]);
            ulong offset = raw.Take().Offset;
            Assert.Equal(cookie, raw.CookieAt(offset));
            raw.Release(offset);
        }
    }

    [Fact]
    public void Queue_LongerThanTheOfferRing_ArrivesWholeAndInOrder()
    {
        using RawClient raw = ConnectRaw();
        raw.Run(Command.NameAcquire, raw.PutName(Service));
        ulong count = FillBeyondTheOfferRing(raw.Id);
        Assert.Equal((512u, 1u), (raw.Header.OfferTail, raw.Header.Backlog));

        for (ulong cookie = 1; cookie <= count; cookie++)
        {
            Assert.Equal(cookie, raw.CookieAt(raw.Take().Offset));
            if (raw.Header.Doorbell.HasFlag(DoorbellRequests.Progress))
                raw.Ring();
        }
        Assert.Equal(Errno.EAGAIN, raw.Run(Command.Receive, raw.Put(new ReceiveCommand())));
        Assert.Equal(0u, raw.Header.Backlog);
    }

    [Fact]
    public void Queue_LongerThanTheOfferRing_ReachesTheLibraryInOrder()
    {
        using BusConnection receiver = Broker.Connect(Service);
        ulong count = FillBeyondTheOfferRing(receiver.Id);

        for (ulong cookie = 1; cookie <= count; cookie++)
        {
            using Message message = receiver.Next();
            Assert.Equal(cookie, message.Cookie);
        }
        Assert.False(receiver.TryReceive(out _));
    }

    [Fact]
    public void Batch_WithAFailure_StopsThereAndCountsTheSuccesses()
    {
        using RawClient raw = ConnectRaw();
        var send =
            new Submission { Operation = Operation.Command, Command = Command.Send, Tag = 77, Flags = SubmissionFlags.More };
        raw.Submit(send with { Address = raw.PutSend(raw.Id) });
        raw.Submit(send with { Address = raw.PutSend(new ConnectionId(999)) });
        raw.Submit(send with { Address = raw.PutSend(raw.Id), Flags = SubmissionFlags.None });

        Completion completion = raw.NextCompletion();
        Assert.Equal((77u, Errno.ENXIO, 1u), (completion.Tag, (Errno)completion.Errno, completion.Succeeded));
        Assert.Equal(Errno.None, raw.Run(Command.NameAcquire, raw.PutName(Service)));
        Assert.Equal(1u, raw.Header.OfferTail);
    }

    [Fact]
    public void Submissions_LeftInTheRingAtHangUp_AreStillRun()
    {
        using BusConnection receiver = Broker.Connect();
        RawClient raw = ConnectRaw();
        Broker.WhileStopped(() =>
        {
            for (ulong cookie = 1; cookie <= 200; cookie++)
                raw.Submit(Command.Send, raw.PutSend(receiver.Id, cookie), SubmissionFlags.Posted);
            raw.Dispose();
        });

        Assert.Equal(Enumerable.Range(1, 200), Enumerable.Range(1, 200).Select(_ => (int)receiver.Next().Cookie));
    }

    [Fact]
    public void Client_NeverReadsItsQueueOrSocket_HarmsOnlyItself()
    {
        using BusConnection sender = Broker.Connect();
        using RawClient deaf = ConnectRaw();
        for (int i = 0; i < 256; i++)
            sender.Send(deaf.Id, "unread");
        Assert.Equal(Errno.ENOBUFS, Assert.Throws<BusException>(() => sender.Send(deaf.Id, "one too many")).Errno);

        // Far more doorbells than a socket holds.
        ulong command = deaf.Put(new FreeCommand { Offset = 1 });
        for (int i = 0; i < 1000; i++)
        {
            deaf.Header.SocketSleepers = WakeReasons.All;
            Assert.Equal(Errno.ENXIO, deaf.Run(Command.Free, command));
        }
        Broker.AssertServes();
    }

    [LibraryImport("libc", SetLastError = true)]
    private static partial int mprotect(nint address, nuint length, Protection protection);

    [LibraryImport("libc", SetLastError = true)]
    private static partial int fallocate(int descriptor, int mode, long offset, long length);

    /// <summary>One account may queue only 256 messages, but each custom endpoint is an account of its own.</summary>
    private ulong FillBeyondTheOfferRing(ConnectionId receiver)
    {
        ulong cookie = 0;
        for (int account = 0; account < 3; account++)
        {
            using var endpoint = CustomEndpoint.Create($"sender{account}", Broker.BusPath);
            endpoint.SetPolicy(new NamePolicy(Service, PolicyGrant.World(AccessLevel.Talk)));
            using var sender = BusConnection.Connect(endpoint.EndpointPath);
            for (int i = 0; i < 250; i++)
                sender.Send(receiver, "queued", new() { Cookie = ++cookie });
        }
        return cookie;
    }
}
