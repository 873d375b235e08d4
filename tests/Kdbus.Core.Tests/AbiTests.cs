using System.Runtime.CompilerServices;

namespace Kdbus.Core.Tests;

public sealed class AbiTests
{
    private const uint Write = 1, Read = 2;

    [Fact]
    public void Commands_NumbersAndStructSizes_AreThoseOfTheKernel()
    {
        Check<CommandHeader>(Command.BusMake, Write, 0x00, 24);
        Check<CommandHeader>(Command.EndpointMake, Write, 0x10, 24);
        Check<CommandHeader>(Command.EndpointUpdate, Write, 0x11, 24);
        Check<HelloCommand>(Command.Hello, Read | Write, 0x80, 96);
        Check<CommandHeader>(Command.Update, Write, 0x81, 24);
        Check<CommandHeader>(Command.ByeBye, Write, 0x82, 24);
        Check<FreeCommand>(Command.Free, Write, 0x83, 32);
        Check<InfoCommand>(Command.ConnectionInfo, Read, 0x84, 56);
        Check<InfoCommand>(Command.BusCreatorInfo, Read, 0x85, 56);
        Check<ListCommand>(Command.List, Read, 0x86, 40);
        Check<SendCommand>(Command.Send, Write, 0x90, 56);
        Check<ReceiveCommand>(Command.Receive, Read, 0x91, 64);
        Check<CommandHeader>(Command.NameAcquire, Write, 0xA0, 24);
        Check<CommandHeader>(Command.NameRelease, Write, 0xA1, 24);
        Check<MatchCommand>(Command.MatchAdd, Write, 0xB0, 32);
        Check<MatchCommand>(Command.MatchRemove, Write, 0xB1, 32);

        static void Check<T>(Command command, uint direction, uint number, uint size) => Assert.Equal(
            ((direction << 30) | (size << 16) | 0x9500 | number, size), ((uint)command, (uint)Unsafe.SizeOf<T>()));
    }

    [Theory]
    [InlineData(typeof(MessageHeader), 64)]
    [InlineData(typeof(MessageInfo), 24)]
    [InlineData(typeof(InfoHeader), 24)]
    [InlineData(typeof(ItemHeader), 16)]
    [InlineData(typeof(PayloadVec), 16)]
    [InlineData(typeof(PayloadMemfd), 24)]
    [InlineData(typeof(IdChange), 16)]
    [InlineData(typeof(NameChange), 32)]
    [InlineData(typeof(Credentials), 64)]
    [InlineData(typeof(ProcessIds), 24)]
    [InlineData(typeof(CapabilitySets), 36)]
    [InlineData(typeof(AuditInfo), 8)]
    [InlineData(typeof(Timestamp), 24)]
    [InlineData(typeof(BloomParameters), 16)]
    [InlineData(typeof(PolicyGrant), 24)]
    public void Struct_Size_IsThatOfTheKernel(Type type, int size) => Assert.Equal(size, RuntimeHelpers.SizeOf(type.TypeHandle));

    [Theory]
    [InlineData(typeof(ItemType), 1, "Negotiate PayloadVec PayloadOffset PayloadMemfd Descriptors CancelDescriptor")]
    [InlineData(typeof(ItemType), 7, "BloomParameter BloomFilter BloomMask DestinationName MakeName SendMetadata")]
    [InlineData(typeof(ItemType), 13, "ReceiveMetadata Id Name DestinationId")]
    [InlineData(typeof(ItemType), 0x1000, "Timestamp Credentials ProcessIds Groups OwnedName ThreadName ProcessName Executable")]
    [InlineData(typeof(ItemType), 0x1008, "CommandLine ControlGroup Capabilities SecurityLabel Audit Description")]
    [InlineData(typeof(ItemType), 0x2000, "PolicyGrant")]
    [InlineData(typeof(ItemType), 0x8000, "NameAdd NameRemove NameChange IdAdd IdRemove ReplyTimeout ReplyDead")]
    [InlineData(typeof(AccessLevel), 0, "See Talk Own")]
    [InlineData(typeof(GranteeKind), 1, "User Group World")]
    public void Enum_Values_CountUpAsInTheKernel(Type type, ulong first, string names) =>
        Assert.All(names.Split(' '), (name, i) => Assert.Equal(first + (ulong)i, (ulong)Enum.Parse(type, name)));

    [Theory]
    [InlineData(typeof(HelloFlags), 0, "AcceptDescriptors Activator PolicyHolder Monitor")]
    [InlineData(typeof(ListFlags), 0, "Unique Names Activators Queued")]
    [InlineData(typeof(MessageFlags), 0, "ExpectReply NoAutoStart Signal")]
    [InlineData(typeof(ReceiveFlags), 0, "Peek Drop UsePriority")]
    [InlineData(typeof(ReceiveReturnFlags), 0, "IncompleteDescriptors DroppedMessages")]
    [InlineData(typeof(NameFlags), 0, "ReplaceExisting AllowReplacement Queue InQueue Activator")]
    [InlineData(typeof(NodeAccess), 0, "Group World")]
    [InlineData(typeof(MetadataKinds), 0, "Timestamp Credentials ProcessIds Groups Names ThreadName ProcessName Executable")]
    [InlineData(typeof(MetadataKinds), 8, "CommandLine ControlGroup Capabilities SecurityLabel Audit Description")]
    public void Flags_Bits_AreThoseOfTheKernel(Type type, int firstBit, string names) =>
        Assert.All(names.Split(' '), (name, i) => Assert.Equal(1UL << (firstBit + i), (ulong)Enum.Parse(type, name)));

    [Fact]
    public void Refusal_Each_HasAnErrnoAndWords() => Assert.All(Enum.GetValues<Refusal>(), refusal =>
    {
        Assert.NotEqual(((Refusal)ushort.MaxValue).Explain(), refusal.Explain());
        Assert.NotEmpty(refusal.Explain());
        Assert.Equal(refusal == Refusal.None, refusal.ToErrno() == None);
    });
}
