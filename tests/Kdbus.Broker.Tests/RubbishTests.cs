namespace Kdbus.Broker.Tests;

public sealed class RubbishTests : ServedTest
{
    private static readonly Dictionary<string, (string Reason, Action<RawClient> Write)> Rubbish = new()
    {
        ["submission tail ahead"] = ("submission ring is impossible", raw => raw.Header.SubmissionTail += 257),
        ["submission tail behind"] = ("submission ring is impossible", raw => raw.Header.SubmissionTail--),
        ["release tail ahead"] = ("release ring is impossible", raw => raw.Header.ReleaseTail += 1025),
        ["release of no slice"] = ("a slice that it does not hold", raw => raw.Release(4096)),
        ["release beyond the pool"] = ("a slice that it does not hold", raw => raw.Release(ulong.MaxValue)),
        ["release twice"] = ("a slice that it does not hold", ReleaseTwice),
        ["unknown operation"] = ("unknown operation or flag", raw => raw.Submit(new Submission { Operation = (Operation)99 })),
        ["unknown flag"] = ("unknown operation or flag", raw => raw.Submit(Command.List, 0, (SubmissionFlags)0x8000)),
        ["cancel with unknown flag"] = ("unknown operation or flag",
            raw => raw.Submit(new Submission { Operation = Operation.Cancel, Flags = (SubmissionFlags)0x8000 })),
        ["batch of other commands"] = ("other than sends", raw => raw.Submit(Command.List, 0, SubmissionFlags.More)),
        ["posted receive"] = ("other than sends", raw => raw.Submit(Command.Receive, 0, SubmissionFlags.Posted)),
        ["posted pool"] = ("other than sends",
            raw => raw.Submit(new Submission { Operation = Operation.PreparePool, Flags = SubmissionFlags.Posted })),
        ["tag in use"] = ("reuses the tag", ReuseTag),
        ["unknown socket byte"] = ("unknown byte", raw => raw.Socket.Write([7], raw.PoolFile)),
        ["stray attachment"] = ("no submission asked for", raw => raw.Socket.Write([(byte)SocketByte.Attachment], raw.PoolFile)),
        ["endless waits"] = ("too many operations", WaitTooOften),
    };

    public static TheoryData<string> Kinds => [.. Rubbish.Keys];

    [Theory]
    [MemberData(nameof(Kinds))]
    public void Client_WritesRubbish_IsDroppedAloneWithAReason(string kind)
    {
        var idle = Broker.Holdings;
        using (BusConnection bystander = Broker.Connect())
        using (RawClient raw = ConnectRaw())
        {
            Assert.Equal(Errno.None, raw.Run(Command.NameAcquire, raw.PutName(Service)));
            Rubbish[kind].Write(raw);
            raw.Ring();

            Broker.WaitForLog(Rubbish[kind].Reason);
            raw.Socket.WaitForEnd();
            Assert.Contains($"Dropped {raw.Id} (pid {Environment.ProcessId}", Broker.Log);
            Assert.Equal(Refusal.ProtocolViolation, (Refusal)raw.Header.EndReason);
            Assert.True(bystander.AcquireName(Service));
        }
        Broker.WaitForHoldings(idle);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public void Channel_FilledWithRandomBytes_DoesNotDisturbAHealthyPair(int seed)
    {
        var idle = Broker.Holdings;
        var random = new Random(seed);
        using (BusConnection sender = Broker.Connect(), receiver = Broker.Connect())
        {
            for (int round = 0; round < 150; round++)
            {
                using RawClient raw = ConnectRaw();
                sender.Send(raw.Id, "something to take");
                SubmitDamagedCommands(raw, random);
                sender.Send(receiver.Id, $"{round}");
                Scribble(raw, random);
                raw.Ring();
                UnixSocket.ShutDownSending(raw.Socket.Descriptor);
                raw.Socket.WaitForEnd();

                using Message message = receiver.Next();
                Assert.Equal($"{round}", message.Text);
            }
        }
        Broker.WaitForHoldings(idle);
    }

    private static void SubmitDamagedCommands(RawClient raw, Random random)
    {
        for (int i = 0; i < 40; i++)
        {
            (Command command, ulong address) = random.Next(5) switch
            {
                0 => (Command.Send, raw.PutSend(raw.Id, addItems: items => items.Add(ItemType.Descriptors, 0))),
                1 => (Command.Send, raw.PutCall(raw.Id, (ulong)i + 1)),
                2 => (Command.Receive, raw.Put(new ReceiveCommand { Header = new() { Flags = (ulong)random.Next(5) } })),
                3 => (Command.NameAcquire, raw.PutName(Service)),
                _ => (random.GetItems(Enum.GetValues<Command>(), 1)[0], raw.Put(new CommandHeader())),
            };
            if (random.Next(2) == 0)
                raw.Channel.At<byte>((long)address + random.Next(-96, 56)) = (byte)random.Next(256);
            SubmissionFlags flags = (SubmissionFlags)random.Next(32) & ~SubmissionFlags.More;
            raw.Submit(command, address, command == Command.Send ? flags : flags & ~SubmissionFlags.Posted, raw.PoolFile);
        }
    }

    [Fact]
    public void BlankPools_AskedForAndNeverRead_DoNotPileUp()
    {
        using RawClient raw = ConnectRaw();
        raw.Run(Command.NameAcquire, raw.PutName(Service));
        int before = Broker.Holdings.Descriptors;

        for (uint tag = 1000; tag < 1100; tag++)
            raw.Submit(new Submission { Operation = Operation.PreparePool, Tag = tag });
        raw.Ring();
        Patience.Until(() => Volatile.Read(ref raw.Header.SubmissionHead) == raw.Header.SubmissionTail, "all have run");

        Assert.InRange(Broker.Holdings.Descriptors, 0, before + 1);
    }

    private static void Scribble(RawClient raw, Random random)
    {
        (int start, int end) = random.Next(4) switch
        {
            0 => (0, ChannelLayout.Data),
            1 => (ChannelLayout.Submissions, ChannelLayout.Data + 8192),
            2 => (ChannelLayout.Offers, ChannelLayout.Releases),
            _ => (68, 512),
        };
        random.NextBytes(raw.Channel.Span(start, end - start));
    }

    private static void ReleaseTwice(RawClient raw)
    {
        raw.Run(Command.Send, raw.PutSend(raw.Id));
        ulong offset = raw.Take().Offset;
        raw.Release(offset);
        raw.Release(offset);
    }

    private static void ReuseTag(RawClient raw)
    {
        uint tag = raw.Submit(Command.Send, raw.PutCall(raw.Id));
        raw.Submit(new Submission { Operation = Operation.Command, Command = Command.List, Tag = tag });
    }

    private static void WaitTooOften(RawClient raw)
    {
        for (ulong cookie = 1; cookie < ChannelLayout.PendingOperations + 100; cookie++)
            raw.Submit(Command.Send, raw.PutCall(raw.Id, cookie), SubmissionFlags.WaitForRoom);
    }
}
