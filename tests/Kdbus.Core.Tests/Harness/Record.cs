namespace Kdbus.Core.Tests;

/// <summary>A message or an info record, copied out of a pool.</summary>
internal sealed class Record(byte[] bytes, int headerLength)
{
    public byte[] Bytes { get; } = bytes;

    /// <summary>The words of the header, starting with the size.</summary>
    public ulong[] Header { get; } = new RawItem(default, bytes[..headerLength]).Words;

    public RawItem[] Items { get; } = [.. Split(bytes[headerLength..BitConverter.ToInt32(bytes)])
        .Select(item => new RawItem((ItemType)BitConverter.ToUInt64(item, 8), item[16..]))];

    public ItemType[] Types => [.. Items.Select(item => item.Type)];

    public RawItem this[ItemType type] => Items.Single(item => item.Type == type);

    /// <summary>A message in a few words: the cookie of a peer's message, or the content of a notification.</summary>
    public string Summary => Header[4] != 0 ? $"#{Header[6]}" : Items[0] switch
    {
        { Type: ItemType.IdAdd or ItemType.IdRemove } item => $"{item.Type} {item.Words[0]}",
        { Type: ItemType.ReplyDead or ItemType.ReplyTimeout } item => $"{item.Type} {Header[7]}",
        var item => $"{item.Type} {item.Text(32)} {item.Words[0]}>{item.Words[2]}",
    };

    /// <summary>Cuts up a run of 8-aligned structs that each start with their size.</summary>
    public static IEnumerable<byte[]> Split(byte[] run)
    {
        for (int start = 0, size; start < run.Length; start += (size + 7) & ~7)
        {
            size = BitConverter.ToInt32(run, start);
            Assert.InRange(size, 16, run.Length - start);
            yield return run[start..(start + size)];
        }
    }
}
