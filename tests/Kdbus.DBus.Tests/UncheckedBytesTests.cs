using Kdbus.Protocol.DBus;

namespace Kdbus.DBus.Tests;

/// <summary>The bytes that the parser lets the bus leave in a pipe are exactly those of arrays of numbers.</summary>
public sealed class UncheckedBytesTests
{
    private const int ArrayLength = 40;

    public static TheoryData<string, bool> Shapes => new()
    {
        { "ay", true }, { "an", true }, { "ax", true }, { "ad", true }, { "ab", false }, { "a(y)", false },
    };

    [Theory]
    [MemberData(nameof(Shapes))]
    public void EveryStartOfAMessage_NamesOnlyBytesThatNeedNoCheck(string type, bool isUnchecked)
    {
        object value = type == "a(y)" ? new object[] { new object[] { (byte)1 } } : new byte[ArrayLength];
        object[] table = [new object[] { "key", new Variant(type, value) }];
        byte[] message = (Call(Service, "Do", "before", table, "after") with
        {
            Serial = 1,
            Signature = "sa{sv}s",
            OtherFields = [(200, new("ay", new byte[ArrayLength]))],
        }).Encode();

        int found = 0;
        for (int cut = 0; cut < message.Length; cut++)
        {
            int end = DBusParser.FindEndOfUncheckedBytes(message.AsSpan(0, cut), message.Length);
            if (end == 0)
                continue;
            found++;
            byte[] changed = [.. message];
            changed.AsSpan(cut..end).Fill(byte.MaxValue);
            Assert.Null(DBusParser.Parse(changed, out _, out _));
        }
        Assert.Equal(isUnchecked ? ArrayLength : 0, found);
    }

    [Fact]
    public void Array_ThatClaimsMoreThanItsMessageHas_IsNotTrusted()
    {
        byte[] message = (Call(Service) with { Serial = 1, Signature = "ay", Body = [101, 0, 0, 0, .. new byte[100]] }).Encode();
        Assert.Equal(0, DBusParser.FindEndOfUncheckedBytes(message.AsSpan(..^50), message.Length));
    }
}
