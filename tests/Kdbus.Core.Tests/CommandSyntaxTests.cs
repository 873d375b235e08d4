using Kdbus.Core.Topology;
using static Kdbus.Protocol.ItemType;

namespace Kdbus.Core.Tests;

/// <summary>The checks and the negotiation that all commands share.</summary>
public sealed class CommandSyntaxTests : BusTest
{
    private static readonly Dictionary<Command, (int Size, ulong Flags, ItemType[] Items)> Syntax = new()
    {
        [Command.BusMake] = (24, 3, [MakeName, BloomParameter, SendMetadata]),
        [Command.EndpointMake] = (24, 3, [MakeName]),
        [Command.EndpointUpdate] = (24, 0, [ItemType.Name, ItemType.PolicyGrant]),
        [Command.Hello] = (96, 15,
            [ItemType.Name, ItemType.Credentials, ItemType.ProcessIds, SecurityLabel, Description, ItemType.PolicyGrant]),
        [Command.ByeBye] = (24, 0, []),
        [Command.Update] = (24, 0, [SendMetadata, ReceiveMetadata, ItemType.Name, ItemType.PolicyGrant]),
        [Command.Free] = (32, 0, []),
        [Command.ConnectionInfo] = (56, 0, [ItemType.Name]),
        [Command.BusCreatorInfo] = (56, 0, []),
        [Command.List] = (40, 15, []),
        [Command.Send] = (56, 1, [CancelDescriptor]),
        [Command.Receive] = (64, 7, []),
        [Command.NameAcquire] = (24, 7, [ItemType.Name]),
        [Command.NameRelease] = (24, 0, [ItemType.Name]),
        [Command.MatchAdd] =
            (32, 1, [BloomMask, Id, DestinationId, ItemType.Name, IdAdd, IdRemove, NameAdd, NameRemove, ItemType.NameChange]),
        [Command.MatchRemove] = (32, 0, []),
        [Command.AfBus] = (48, 0, [ItemType.Name]),
        [Command.Survey] = (56, 0, []),
    };

    public static TheoryData<string> Commands => [.. Enum.GetNames<Command>()];

    [Theory, MemberData(nameof(Commands))]
    public void Command_Negotiated_ReportsItsFlagsAndItemsAndDoesNothing(string name)
    {
        Command command = Enum.Parse<Command>(name);
        (int size, ulong flags, ItemType[] accepted) = Syntax[command];
        Peer peer = HandleFor(command);
        ulong[] asked = [.. Enum.GetValues<ItemType>().Select(type => (ulong)type), 17, 65, 0x100E, 0x8007, Any];
        for (int round = 0; round < 2; round++)
        {
            Ok(Run(peer, command, NegotiateFlag, Words(Negotiate, asked)));
            Assert.Equal((flags, 0UL), (peer[1], peer[2]));
            Assert.Equal(
                asked.Select(type => accepted.Append(Negotiate).Contains((ItemType)type) ? type : 0),
                asked.Select((_, i) => peer[(size / 8) + 2 + i]));
        }
    }

    [Theory, MemberData(nameof(Commands))]
    public void Command_MalformedStruct_IsRefused(string name)
    {
        Command command = Enum.Parse<Command>(name);
        Peer peer = HandleFor(command);
        int words = Syntax[command].Size / 8;
        byte[] good = Struct([NegotiateFlag, .. new ulong[words - 2]], Zeroes(Negotiate, 8));
        Assert.Equal(EFAULT, peer.RunAt(command, FakeProcess.Unmapped));
        Assert.Equal(EINVAL, peer.Run(command, Patched(good, 0, (ulong)(8 * words) - 1)));
        Assert.Equal(EFAULT, peer.RunAt(command, Peer.CommandAddress + 4));
        Assert.Equal(EMSGSIZE, peer.Run(command, Patched(good, 0, 32769)));
        Assert.Equal(EFAULT, peer.Run(command, Patched(good, 0, 32768)));
        Assert.Equal(EINVAL, peer.Run(command, Patched([.. good, 0], 0, (ulong)good.Length + 1)));
        foreach (ulong itemSize in new ulong[] { 0, 15, 25, (1UL << 32) + 24, Any })
            Assert.Equal(EINVAL, peer.Run(command, Patched(good, words, itemSize)));
        Assert.Equal(EINVAL, Run(peer, command, NegotiateFlag | (Syntax[command].Flags + 1)));
        Assert.Equal(0UL, peer[2]);
        Assert.Equal(EINVAL, Run(peer, command, NegotiateFlag, Zeroes(ItemType.Timestamp, 24)));
        Assert.Equal(EINVAL, Run(peer, command, NegotiateFlag, Zeroes(Negotiate, 8), Zeroes(Negotiate, 8)));
        Ok(peer.Run(command, good));
        peer.Process.IsReadOnly = true;
        Assert.Equal(EFAULT, peer.Run(command, good));
    }

    [Theory, MemberData(nameof(Commands))]
    public void Command_OnEachKindOfHandle_IsRefusedBeforeItsArgumentIsRead(string name)
    {
        Command command = Enum.Parse<Command>(name);
        bool isSetUp = command is Command.BusMake or Command.EndpointMake or Command.Hello or Command.AfBus;
        bool forControl = command is Command.BusMake or Command.AfBus;
        bool forEndpoint = isSetUp && command != Command.BusMake;
        bool isQuery =
            command is Command.List or Command.ConnectionInfo or Command.BusCreatorInfo or Command.Update or Command.Free;
        bool forConnections = !isSetUp && command != Command.EndpointUpdate;
        (Peer control, Peer fresh, Peer endpoint, Peer ordinary) = (OpenControl(), Open(), CustomEndpoint("1000-e"), Connect());

        Expect(control, forControl ? EFAULT : EBADFD);
        Expect(fresh, forEndpoint ? EFAULT : EBADFD);
        Expect(Open(Stranger), command == Command.EndpointMake ? EPERM : forEndpoint ? EFAULT : EBADFD);
        Expect(BusOwner, EBADFD);
        Expect(endpoint, command == Command.EndpointUpdate ? EFAULT : EBADFD);
        Expect(ordinary, forConnections ? EFAULT : EBADFD);
        Expect(Holder("a.b"), !forConnections ? EBADFD : isQuery ? EFAULT : EOPNOTSUPP);
        foreach (Peer reader in new[] { Activator(), Monitor() })
            Expect(reader, !forConnections ? EBADFD : isQuery || command == Command.Receive ? EFAULT : EOPNOTSUPP);

        Domain.ShutDown();
        Expect(control, forControl ? ESHUTDOWN : EBADFD);
        Expect(fresh, forEndpoint ? ESHUTDOWN : EBADFD);
        Expect(BusOwner, EBADFD);
        Expect(endpoint, isSetUp ? EBADFD : ESHUTDOWN);
        Expect(ordinary, isSetUp ? EBADFD : ECONNRESET);

        void Expect(Peer peer, Errno errno)
        {
            Assert.Equal(errno, peer.RunAt(command, FakeProcess.Unmapped));
            Assert.Equal(ENOTTY, peer.RunAt(command + 0x100, FakeProcess.Unmapped));
        }
    }

    [Theory]
    [InlineData("BusMake", "BloomParameter", 16)]
    [InlineData("BusMake", "SendMetadata", 8)]
    [InlineData("Update", "ReceiveMetadata", 8)]
    [InlineData("Hello", "Credentials", 64)]
    [InlineData("Hello", "ProcessIds", 24)]
    [InlineData("Hello", "PolicyGrant", 24)]
    [InlineData("Send", "CancelDescriptor", 4)]
    [InlineData("MatchAdd", "Id", 8)]
    [InlineData("MatchAdd", "DestinationId", 8)]
    [InlineData("MatchAdd", "IdAdd", 16)]
    [InlineData("MatchAdd", "IdRemove", 16)]
    public void Item_OfFixedLength_TakesNoOther(string commandName, string type, int length)
    {
        Command command = Enum.Parse<Command>(commandName);
        Peer peer = HandleFor(command);
        for (int given = 0; given <= 72; given++)
        {
            RawItem item = Zeroes(Enum.Parse<ItemType>(type), given);
            Assert.Equal(given == length ? Errno.None : EINVAL, Run(peer, command, NegotiateFlag, item));
        }
    }

    [Theory]
    [InlineData("a.b", Errno.None)]
    [InlineData("-a._b.c-9", Errno.None)]
    [InlineData("", EINVAL)]
    [InlineData("a", EINVAL)]
    [InlineData(".a.b", EINVAL)]
    [InlineData("a.b.", EINVAL)]
    [InlineData("a..b", EINVAL)]
    [InlineData("1a.b", EINVAL)]
    [InlineData("a.1b", EINVAL)]
    [InlineData("a.b c", EINVAL)]
    [InlineData("a.*", EINVAL)]
    [InlineData("a.\u00e9", EINVAL)]
    [InlineData("a.b\0c", EINVAL)]
    public void WellKnownName_OfAForm_IsJudgedAlikeEverywhere(string name, Errno expected)
    {
        Peer peer = Connect();
        Assert.Equal(expected, peer.Acquire(name));
        Assert.Equal(expected, peer.AddMatch(Named(name)));
        Assert.Equal(expected, peer.Send(To(name)));
        Assert.Equal(expected, Open().Hello(HelloFlags.Activator, items: Named(name)));
    }

    [Theory]
    [InlineData("x", Errno.None)]
    [InlineData("_a-b.9", Errno.None)]
    [InlineData("", EINVAL)]
    [InlineData("-a", EINVAL)]
    [InlineData("a-", EINVAL)]
    [InlineData(".a", EINVAL)]
    [InlineData("a.", EINVAL)]
    [InlineData("a b", EINVAL)]
    [InlineData("a/b", EINVAL)]
    public void Description_OfAForm_IsJudged(string text, Errno expected) =>
        Assert.Equal(expected, Open().Hello(items: Text(Description, text)));

    [Fact]
    public void Items_UnterminatedMissingOrRepeated_AreInvalid()
    {
        Peer peer = Connect();
        Assert.Equal(EINVAL, Run(peer, Command.NameAcquire, 0, new RawItem(ItemType.Name, [.. "a.bc"u8])));
        Assert.Equal(EINVAL, Run(peer, Command.NameAcquire, 0, Zeroes(ItemType.Name, 0)));
        Assert.Equal(EINVAL, Run(peer, Command.NameAcquire, 0, Named("a.b"), Named("a.c")));
        Assert.Equal(EINVAL, Run(peer, Command.NameAcquire, 0));
        Assert.Equal(EINVAL, Run(peer, Command.NameRelease, 0));
        Assert.Equal(EINVAL, Run(peer, Command.List, 0, Zeroes(Negotiate, 4)));
        Assert.Equal(EINVAL, peer.AddMatch(Zeroes(NameAdd, 31)));
        Assert.Equal(EINVAL, peer.AddMatch(Zeroes(NameAdd, 34)));
        Assert.Equal(EINVAL, Run(Open(), Command.EndpointMake, 0));
        Assert.Equal(EINVAL, Run(OpenControl(), Command.BusMake, 0, Text(MakeName, "1000-a")));
        Assert.Equal(EINVAL, Run(OpenControl(), Command.BusMake, 0, Words(BloomParameter, 8, 1)));
    }

    [Fact]
    public void Struct_WithTheLastPaddingOrANegotiateItem_RunsAsUsual()
    {
        Peer peer = Connect();
        Ok(peer.Run(Command.NameAcquire, Patched([.. Struct([0, 0], Named("a.b")), 9, 9, 9, 9], 0, 48)));
        Ok(Run(peer, Command.NameRelease, 0, Words(Negotiate, (ulong)Id), Named("a.b")));
        Assert.Equal(0UL, peer[5]);
        Assert.Equal(ESRCH, peer.Release("a.b"));
    }

    [Fact]
    public void Send_Negotiated_AnswersForTheMessageAndSendsNothing()
    {
        Peer peer = Connect();
        Outgoing asking = To(peer, Words(Negotiate, (ulong)ItemType.BloomFilter, (ulong)PayloadOffset));
        foreach ((ulong flags, Errno expected) in new[] { (NegotiateFlag, Errno.None), (0UL, EINVAL) })
        {
            Assert.Equal(expected, peer.Send(asking, flags));
            Assert.Equal(((ulong)ItemType.BloomFilter, 0UL), (MessageWord(10), MessageWord(11)));
            Assert.Equal(expected, peer.Send(To(peer) with { Flags = (MessageFlags)NegotiateFlag }, flags));
            Assert.Equal(7UL, MessageWord(1));
        }
        Ok(peer.Send(To(peer), NegotiateFlag));
        Assert.Equal(EINVAL, peer.Send(To(peer, Vec(0)), NegotiateFlag));
        Assert.Equal("", peer.Drain());

        ulong MessageWord(int index) => peer.Process.WordAt(Peer.MessageAddress, index);
    }

    private static Errno Run(Peer peer, Command command, ulong flags, params RawItem[] items) =>
        peer.Run(command, flags, new ulong[(Syntax[command].Size / 8) - 3], items);

    private Peer HandleFor(Command command) => command switch
    {
        Command.BusMake or Command.AfBus => OpenControl(),
        Command.EndpointMake or Command.Hello => Open(),
        Command.EndpointUpdate => CustomEndpoint("1000-e"),
        _ => Connect(),
    };
}
